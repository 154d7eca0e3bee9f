// A value in a tooltip: looked up in a list, or a number with its unit.
function geoloc_text(value, lookup) {
  if (Array.isArray(lookup)) return lookup[value] ?? "none";
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "none" : "not served";
  if (lookup === "m" && value >= 1000) return `${geoloc_text(value / 1000, "")} km`;
  const digits = value >= 100 || lookup === "m" ? {maximumFractionDigits: 0} : {maximumSignificantDigits: 3};
  return `${value.toLocaleString("en", digits)} ${lookup}`.trim();
}

(async () => {
  const item = JSON.parse(document.getElementById("map-data").textContent);
  const [view] = (await Bokeh.embed.embed_item(item, "map")).roots;
  const plot = view.model;
  const form = document.getElementById("switches");
  const demand = plot.document.get_model_by_name("demand");

  form.addEventListener("change", () => {
    const off = [...form.querySelectorAll("input:not(:checked)")].map((input) => input.value);
    const theme = form.querySelector("input[type=radio]:checked");
    const column = theme?.dataset.column;
    if (!column) off.push("demand");  // it would hide the surface
    else if (demand.data.shade !== demand.data[column]) demand.data = {...demand.data, shade: demand.data[column]};
    for (const renderer of plot.renderers) renderer.visible = !renderer.tags.some((tag) => off.includes(tag));
    for (const legend of form.querySelectorAll("ul")) legend.hidden = legend.dataset.theme !== theme.value;
  });

  const [metresPerUnit] = plot.tags;
  const bar = document.getElementById("scale");
  function drawScale() {
    const perPixel = metresPerUnit * (plot.x_range.end - plot.x_range.start) / plot.inner_width;
    if (!(perPixel > 0 && Number.isFinite(perPixel))) return;
    const power = 10 ** Math.floor(Math.log10(120 * perPixel));
    const length = power * [5, 2, 1].find((k) => k * power <= 120 * perPixel);
    bar.style.width = `${length / perPixel}px`;
    bar.textContent = geoloc_text(length, "m");
  }
  // The specks that stand for very many blocks grow as the map closes in, so they can be pointed at.
  const specks = plot.document.get_model_by_name("specks");
  if (specks) plot.x_range.change.connect(() => {
    const zoom = 2 ** 15 / (plot.x_range.end - plot.x_range.start);
    specks.glyph.size = Math.max(2.5, Math.min(9, Math.round(2 * Math.sqrt(zoom))));
  });
  plot.x_range.change.connect(drawScale);
  plot.properties.inner_width.change.connect(drawScale);
  await view.ready;
  drawScale();
  document.getElementById("map").dataset.ready = "true";
})();
