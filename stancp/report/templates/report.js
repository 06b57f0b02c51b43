// Browsers show an SVG title late, and never on touch, so this shows it at once in their place.
const tip = document.getElementById("tip");
function show(event) {
  const spot = event.target.closest("g > path");
  tip.hidden = !spot;
  if (!spot) return;
  if (spot.firstChild) {
    spot.dataset.text = spot.textContent;
    spot.firstChild.remove();
  }
  tip.textContent = spot.dataset.text;
  const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
  tip.style.left = Math.max(4, Math.min(event.clientX + 12, room)) + "px";
  tip.style.top = Math.max(4, event.clientY - tip.offsetHeight - 14) + "px";
}
addEventListener("pointermove", show);
addEventListener("pointerdown", show);
addEventListener("scroll", () => (tip.hidden = true));
