"""PostgreSQL, Redis and S3, with two workers, and two web processes behind nginx. No two share a data folder."""

import json
import os
import re
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace

import psutil
import psycopg
import pytest
from celery import Celery

from pft.benchmark.client import StaffClient
from tests import support
from tests.operations.nurse import PASSWORD, Nurse, pair, settled
from tests.services import S3, Nginx, Redis, ask, free_port
from tests.support import PFT, ROOT, Running, pdf_text, query, refusal, run, wait_until


def health(client, which):
    return json.loads(client.get(f"/health/{which}").text)


@pytest.fixture(scope="module")
def hospital(postgres, tmp_path_factory):
    ports, host = [free_port(), free_port()], partial(tmp_path_factory.mktemp, "host")
    with ExitStack() as stack:
        redis, s3, nginx = map(stack.enter_context, (Redis(), S3(), Nginx(ROOT / "deploy/nginx.conf", ports)))
        url, bucket = postgres.new_database(), s3.bucket("clinic")
        variables = {"DATABASE_URL": url, "REDIS_URL": redis.url, "PFT_PUBLIC_URL": nginx.url, **s3.variables(bucket)}
        variables["PFT_SECRET_KEY"] = uuid.uuid4().hex + "ghijklmnopqrstuvwxyz"

        def start(*arguments):
            return stack.enter_context(Running([*PFT, *arguments], PFT_DATA_DIR=host(), **variables))

        def command(*arguments):
            done = run(*arguments, PFT_DATA_DIR=host(), **variables)
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        assert "pft migrate" in refusal("worker", PFT_DATA_DIR=host(), **variables)
        link = re.search(r"https://\S+", command("migrate"))[0]
        webs = [start("web", "--port", port) for port in ports]
        workers = [start("worker") for _ in range(2)]
        pair()  # simulated while they start
        wait_until(lambda: len(ask(url, "select 1 from patients_worker")) == 2, 180)
        for port in ports:
            wait_until(partial(listens, port))
        nurse = Nurse(nginx.url, nginx.trust()).create_account(link)
        yield SimpleNamespace(
            ask=partial(ask, url), url=url, nurse=nurse, redis=redis, nginx=nginx, bucket=bucket, ports=ports,
            webs=webs, workers=workers, start=start, command=command, link=link,
        )  # fmt: skip
        assert [web.stop() for web in webs] == [0, 0]
        assert not any("Müller" in process.output for process in (*webs, *workers))


def listens(port):
    try:
        return health(StaffClient(f"http://127.0.0.1:{port}"), "live") == {"status": "ok"}
    except ConnectionError:
        return False


@contextmanager
def mid_queue(hospital):
    """Each worker is held just short of storing a result, and more trials wait. Afterwards each must have just one."""
    before = len(settled(hospital.ask))
    with psycopg.connect(hospital.url) as holder:
        holder.execute("lock table patients_result in share mode")
        for session in [hospital.nurse.new_session() for _ in range(2)] * 2:
            hospital.nurse.add_trial(session, fvc=4.5)
        blocked = "select 1 from pg_locks where not granted and relation = 'patients_result'::regclass"
        wait_until(lambda: len(hospital.ask(blocked)) == 2)
        yield
        holder.close()
    assert set(settled(hospital.ask)[before:]) == {("done", 1)}
    assert len(settled(hospital.ask)) >= before + 4


def test_the_main_job(hospital):
    nurse = hospital.nurse
    session = nurse.new_session()
    nurse.add_trial(session, **pair())
    nurse.add_trial(session, recording=support.recording_bytes(number=1))
    assert settled(hospital.ask)[-2:] == [("done", 1)] * 2
    trial, measures = hospital.ask("select trial_id, summary->'measures' from patients_result order by id")[-1]
    assert measures["fvc"] == pytest.approx(support.simulated(number=1).truth().measures["fvc"], rel=0.1)
    assert f"{measures['fvc']:.2f}" in pdf_text(nurse.get(f"/trials/{trial}/report.pdf").content)
    assert nurse.get(f"/trials/{trial}/recording/").content == support.recording_bytes(number=1)
    assert sum(one.key.startswith("clinic/patient-") for one in hospital.bucket.objects.all()) >= 5
    assert set(health(StaffClient(hospital.nginx.url, hospital.nginx.trust()), "all").values()) == {"ok"}


def test_the_proxy_recipe_is_secure(hospital):
    nginx = hospital.nginx
    assert "no issues" in hospital.command("manage", "check", "--deploy", "--fail-level", "WARNING")
    visitor = StaffClient(nginx.url, nginx.trust(), source="127.0.0.7")
    reply = visitor.post("/login/", {"X-Forwarded-For": "192.0.2.1"}, username="nurse", password=PASSWORD)
    assert ["Secure" in cookie for cookie in reply.headers.get_all("Set-Cookie")] == [True, True]
    assert "max-age=31536000" in reply.headers["Strict-Transport-Security"]
    assert hospital.ask("select address from patients_auditentry order by id desc limit 1") == [("127.0.0.7",)]
    assert visitor.post("/search/", {"Origin": "https://elsewhere.invalid"}).status == 403
    for port in (nginx.plain_port, hospital.ports[0]):
        assert StaffClient(f"http://127.0.0.1:{port}").get("/login/").headers["Location"] == f"{nginx.url}/login/"
    log = (nginx.folder / "pft.log").read_text()
    assert all(f":{port}" in log for port in hospital.ports)
    assert hospital.link.split("/")[-2] not in log


def test_live_capture_crosses_tls_and_web_processes(hospital, tmp_path):
    nurse, session = hospital.nurse, hospital.nurse.new_session()
    (replay := tmp_path / "replay").write_bytes(support.recording_bytes())
    command = [*PFT, "station", hospital.nginx.url, "--camera", f"replay:{replay}"]
    with Running(command, PFT_DATA_DIR=tmp_path, SSL_CERT_FILE=hospital.nginx.certificate), ExitStack() as stack:
        ((station, code),) = wait_until(lambda: hospital.ask("select id, code from patients_station where code <> ''"))
        nurse.accepted("/stations/", code=code)
        # One through nginx, and one straight to each web process, so that at least one is not the station's.
        clients = [nurse, *(StaffClient(f"http://127.0.0.1:{port}", **nurse.cookies) for port in hospital.ports)]
        pages = [stack.enter_context(client.socket(f"/ws{session}stations/{station}/")) for client in clients]
        start = partial(nurse.post, f"{session}capture/start/", station=station, test="fvc", stage="pre")
        wait_until(lambda: start().status == 200)
        for page in pages:
            wait_until(lambda page=page: '"samples"' in str(page.recv(60)))
        nurse.post(f"/captures/{hospital.ask('select id from patients_acquisition')[0][0]}/stop/")
        wait_until(lambda: hospital.ask("select state from patients_stream") == [("stored",)])
    settled(hospital.ask)
    ((trial,),) = hospital.ask("select trial_id from patients_acquisition")
    assert len(nurse.get(f"/trials/{trial}/recording/").content) > 10_000


def test_forms_sent_twice_and_all_at_once_add_one_trial_each(hospital):
    session, submissions = hospital.nurse.new_session(), [uuid.uuid4() for _ in range(6)]
    with ThreadPoolExecutor(12) as pool:
        twice = sorted(submissions * 2)
        replies = pool.map(lambda one: hospital.nurse.send_trial(session, one, fvc=4.5).status, twice)
    assert list(replies) == [302] * 12
    numbers = hospital.ask(f"select number from patients_trial where session_id = {session.split('/')[2]} order by 1")
    assert numbers == [(number,) for number in range(1, 7)]
    assert settled(hospital.ask)[-6:] == [("done", 1)] * 6


def test_messages_delivered_twice(hospital):
    with mid_queue(hospital), Celery(broker=hospital.redis.url, set_as_current=False, fixups=[]) as broker:
        for task in ["pft.measure_trials", "pft.look_for_jobs"] * 4:  # the second is release 0.1.0's
            broker.send_task(task, queue="live")
    assert hospital.ask("select attempts from patients_job order by id desc limit 4") == [(1,)] * 4


def test_redis_killed_mid_queue(hospital):
    with mid_queue(hospital):
        hospital.redis.stop(signal.SIGKILL)
        hospital.nurse.add_trial(hospital.nurse.new_session(), fvc=4.5)
        assert health(hospital.nurse, "all")["redis"] == "failing"
    hospital.redis.start()
    assert health(hospital.nurse, "all")["status"] == "ok"


def test_postgresql_restarted_mid_job(hospital, postgres):
    with mid_queue(hospital):
        postgres.stop()
        reply = hospital.nurse.get("/")
        assert (reply.status, "database cannot be reached" in reply.text) == (503, True)
        postgres.start()
    for port in hospital.ports:
        wait_until(lambda port=port: health(StaffClient(f"http://127.0.0.1:{port}"), "ready")["status"] == "ok")
    assert hospital.nurse.get("/").status == 200


def test_a_workers_host_dies_mid_job_and_the_other_takes_over(hospital):
    with mid_queue(hospital):
        supervisor = psutil.Process(hospital.workers[0].process.pid)
        (child,) = supervisor.children()
        name = child.cmdline()[-1]
        for process in (supervisor, child):
            os.kill(process.pid, signal.SIGKILL)
        hospital.ask(f"update patients_job set lease_ends_at = now() where worker_id = '{name}'")  # saves 20 s
    assert sorted(hospital.ask("select attempts from patients_job order by id desc limit 4")) == [(1,)] * 3 + [(2,)]


def test_a_backup_of_the_running_hospital_opens_on_one_computer(hospital, tmp_path):
    hospital.nurse.add_trial(hospital.nurse.new_session(), **pair())
    hospital.command("backup", tmp_path / "backup")
    assert run("restore", tmp_path / "backup", PFT_DATA_DIR=tmp_path / "one").returncode == 0
    found = json.loads(run("check", "--json", PFT_DATA_DIR=tmp_path / "one").stdout)
    assert (found["trials"], found["problems"]) == (len(settled(hospital.ask)), [])
    names = "select recording from patients_trial order by id"
    assert query(tmp_path / "one", names) == hospital.ask(names)

    hospital.bucket.Object(f"clinic/{hospital.ask(names)[-1][0]}").delete()
    with pytest.raises(AssertionError, match=r"recording of trial \d+ .* is missing"):
        hospital.command("check")
