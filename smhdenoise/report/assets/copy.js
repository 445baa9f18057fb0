// The button beside each command.
"use strict";

for (const box of document.querySelectorAll(".command")) {
  const [code, button] = [box.querySelector("code"), box.querySelector("button")];
  button.addEventListener("click", async () => {
    for (const other of document.querySelectorAll(".command button")) other.textContent = "Copy";
    getSelection().selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected"; // a page served over plain HTTP has no clipboard
    }
  });
}
