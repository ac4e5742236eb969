// One camera's live picture, and the hints under it.

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a screen reader repeats it
}

export function previewIn(figure) {
  const canvas = figure.querySelector("canvas");
  const list = figure.querySelector("ul");

  function showHints(hints, fine = "Well placed.") {
    const texts = hints.length ? hints : [fine];
    if (list.textContent === texts.join("")) return;
    list.replaceChildren(...texts.map((textContent) => Object.assign(document.createElement("li"), { textContent, className: hints.length ? "" : "fine" })));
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
