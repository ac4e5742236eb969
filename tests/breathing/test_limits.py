import bz2

import lz4.frame
import pytest
from typer.testing import CliRunner

from breathing.errors import Refusal
from breathing.recordings import realsense
from pft.benchmark.oversized import CASES
from pft.cli import app


@pytest.mark.parametrize("name", CASES)
def test_beyond_a_limit_the_refusal_names_it(name, tmp_path):
    case = CASES[name]
    case.write(tmp_path / "file")
    error = CliRunner().invoke(app, [*case.command, str(tmp_path / "file")]).exception
    (tmp_path / "file").unlink()
    assert isinstance(error, Refusal)
    assert case.named in str(error)


@pytest.mark.parametrize("compress", [bz2.compress, lz4.frame.compress])
def test_a_bags_chunk_unpacks_only_so_far(compress, monkeypatch):
    monkeypatch.setattr(realsense, "MAX_CHUNK_BYTES", 1000)
    assert realsense.unpacked_chunk(compress(bytes(1000))) == bytes(1000)
    with pytest.raises(Refusal, match="MB"):
        realsense.unpacked_chunk(compress(bytes(1001)))
