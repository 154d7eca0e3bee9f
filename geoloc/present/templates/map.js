// A value in a tooltip: looked up in a list, or a number with its unit.
let geoloc_site_names = null;  // while the reader tries another plan
function geoloc_text(value, lookup, column) {
  if (Array.isArray(lookup)) return ((column === "site" && geoloc_site_names) || lookup)[value] ?? "none";
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "none" : "not served";
  return geoloc_words.cost(value, lookup);
}

const geoloc_map = (async () => {
  const box = document.getElementById("map");
  const item = JSON.parse(document.getElementById("map-data").textContent);
  const [view] = (await Bokeh.embed.embed_item(item, "map")).roots;
  const plot = view.model;
  const form = document.getElementById("switches");
  const named = (name) => plot.document.get_model_by_name(name);
  const demand = named("demand");
  const forced = new Map();  // tags that are on or off, whatever their switches say

  const metresPerPixel = () => plot.tags[0] * (plot.x_range.end - plot.x_range.start) / plot.inner_width;

  function refresh(columns = {}) {
    const off = new Set([...form.querySelectorAll("input:not(:checked)")].map((input) => input.value));
    for (const [tag, on] of forced) on ? off.delete(tag) : off.add(tag);
    // From afar, streets and casings are mere texture under the candidates, and slow each click.
    if (forced.get("candidates") && metresPerPixel() > 20) off.add("detail");
    const theme = form.querySelector("input[type=radio]:checked");
    const column = theme?.dataset.column;
    if (!column) off.add("demand");  // it would hide the surface
    if (demand) {
      const shade = columns[column] ?? demand.data[column] ?? demand.data.shade;
      if (shade !== demand.data.shade || Object.keys(columns).length) {
        Object.assign(demand.data, columns, {shade});  // new data would have Bokeh search all its shapes
        demand.change.emit();
      }
      const used = new Set(shade);
      for (const entry of form.querySelectorAll(`ul[data-theme="${theme.value}"] [data-shade]`)) entry.hidden = !used.has(+entry.dataset.shade);
    }
    for (const renderer of plot.renderers) renderer.visible = !renderer.tags.some((tag) => off.has(tag));
    for (const legend of form.querySelectorAll("ul")) legend.hidden = legend.dataset.theme !== theme.value;
    drawNames();
  }
  form.addEventListener("change", () => refresh());

  const ruler = document.createElement("canvas").getContext("2d");
  const pixels = (x, y) => [view.frame.x_scale.compute(x), view.frame.y_scale.compute(y)];
  function drawNames() {
    if (!named("names")) return;
    const frame = view.frame.bbox, sites = [];
    for (const role of ["new", "closed", "existing", "rivals"]) {
      const marks = named(role), data = marks?.data_source.data;
      if (!marks?.visible) continue;
      const minor = role === "existing" || role === "rivals" || data.label.length > 25, size = minor ? 10 : 12, style = minor ? "normal" : "bold";
      ruler.font = `${style} ${size}px helvetica`;
      data.label.forEach((label, k) => {
        const [x, y] = pixels(data.x[k], data.y[k]), text = label.length > 24 ? `${label.slice(0, 23)}…` : label;
        if (!frame.contains(x, y)) return;
        const width = sites.length < 300 ? ruler.measureText(text).width + 6 : 0;
        const radius = marks.glyph.size.value / 2 + 1, margin = minor * Math.min(36, data.label.length / 4);
        sites.push({x, y, radius, width, height: size + 5, margin, text, style, size: `${size}px`, at: [data.x[k], data.y[k]]});
      });
    }
    const spots = geoloc_place_labels(sites, frame);
    const shown = sites.map((site, k) => ({...site, spot: spots[k]})).filter((site) => site.spot);
    const columns = {x: (s) => s.at[0], y: (s) => s.at[1], dx: (s) => s.spot[0], dy: (s) => s.spot[1], text: (s) => s.text, size: (s) => s.size, style: (s) => s.style};
    named("names").data = Object.fromEntries(Object.entries(columns).map(([name, read]) => [name, shown.map(read)]));
  }

  const bar = document.getElementById("scale");
  function drawScale() {
    const perPixel = metresPerPixel();
    if (!(perPixel > 0 && Number.isFinite(perPixel))) return;
    const power = 10 ** Math.floor(Math.log10(120 * perPixel));
    const length = power * [5, 2, 1].find((k) => k * power <= 120 * perPixel);
    bar.style.width = `${100 * length / perPixel / view.bbox.width}%`;  // a share, so it holds on paper
    bar.textContent = geoloc_text(length, "m");
  }
  // The specks that stand for very many blocks grow as the map closes in, so they can be pointed at.
  const specks = named("specks");
  if (specks) plot.x_range.change.connect(() => {
    const zoom = 2 ** 15 / (plot.x_range.end - plot.x_range.start);
    specks.glyph.size = Math.max(2.5, Math.min(9, Math.round(2 * Math.sqrt(zoom))));
  });
  let waiting = 0;
  function moved() {
    drawScale();
    clearTimeout(waiting);
    waiting = setTimeout(refresh, 60);
  }
  for (const signal of [plot.x_range.change, plot.y_range.change, plot.properties.inner_width.change]) signal.connect(moved);

  // A canvas is not laid out again for paper, so a picture of it takes its place.
  addEventListener("beforeprint", () => {
    const {canvas} = view.export("png"), picture = document.createElement("canvas");
    Object.assign(picture, {width: canvas.width, height: canvas.height, className: "picture"});
    picture.getContext("2d").drawImage(canvas, 0, 0);
    box.parentNode.querySelector(".picture")?.remove();
    box.after(picture);
  });

  await view.ready;
  drawScale();
  refresh();
  await view.ready;
  box.dataset.ready = "true";
  return {view, box, form, named, forced, refresh, pixels};
})();
