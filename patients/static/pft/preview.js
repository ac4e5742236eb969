// One camera's live picture, and the hints under it.

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a screen reader repeats it
}

export function previewIn(figure) {
  const canvas = figure.querySelector("canvas");
  const list = figure.querySelector("ul");

  function showHints(hints, fine = "Well placed.", view = "") {
    const lines = (hints.length ? hints.map((hint) => [hint, ""]) : [[fine, "fine"]]).concat(view ? [[view, "view"]] : []);
    if (list.textContent === lines.map(([text]) => text).join("")) return;
    // Its figures waver, and a screen reader would read out each change.
    const item = ([textContent, className]) => Object.assign(document.createElement("li"), { textContent, className }, className === "view" && { ariaLive: "off" });
    lines.forEach((line, index) => {
      const shown = list.children[index];
      if (shown?.className === line[1]) setText(shown, line[0]);
      else shown ? shown.replaceWith(item(line)) : list.append(item(line));
    });
    while (list.children.length > lines.length) list.lastChild.remove();
  }

  async function showPicture(jpeg) {
    const picture = await createImageBitmap(jpeg);
    Object.assign(canvas, { width: picture.width, height: picture.height });
    canvas.getContext("2d").drawImage(picture, 0, 0);
    picture.close();
  }

  function clear() {
    canvas.getContext("2d").reset();
    showHints([], "");
  }

  return { showHints, showPicture, clear };
}
