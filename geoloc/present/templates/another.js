// Lets the reader open, close and move sites, and sets each choice beside the recommended plan.
(async () => {
  const part = (name) => document.getElementById(`another-${name}`);
  const panel = document.getElementById("another");
  const {model, arrays, sites, figures, count, names, palette, drawn} = JSON.parse(part("data").textContent);
  if (typeof DecompressionStream === "undefined") {
    part("start").replaceWith("Trying another plan takes a newer browser.");
    return;
  }
  const score = await geoloc_model(model, arrays, part("packed").textContent);
  const map = drawn ? await geoloc_map : null;
  const all = sites.map((_, j) => j), existing = model.existing, words = geoloc_words;
  const recommended = score(all.filter((j) => sites[j].colour)), today = score(all.filter((j) => existing[j]));
  const choose = part("site");
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  let open, colours, plan;

  function compare() {
    const {weight} = plan, both = [0, 0, 0];
    let total = 0, shorter = 0, longer = 0, others = false;
    weight.forEach((w, i) => {
      const was = recommended.cost[i], now = plan.cost[i];
      total += w;
      if (now < was) shorter += w;
      if (now > was) longer += w;
      if (now < Infinity && was < Infinity) [w * was, w * now, w].forEach((x, k) => (both[k] += x));
      else others ||= w > 0 && now !== was;
    });
    part("figures").replaceChildren(...figures.flatMap((figure) => {
      const read = (one, k) => (figure.key === "mean_in_both" ? both[k] / both[2] : figure.goal === null ? one[figure.key] : one.values[figure.goal] / figure.scale);
      const [was, now] = [recommended, plan].map(read);
      if (figure.key === "mean_in_both" ? !others : ["unserved", "closed_sites"].includes(figure.key) && !was && !now) return [];
      const row = element("tr");
      row.dataset.key = figure.key;
      row.append(element("th", {scope: "row", textContent: figure.label[0].toUpperCase() + figure.label.slice(1)}));
      for (const value of [was, now]) {
        // The costs have seven digits here, and a sum of them no more.
        const known = figure.rounded && Math.abs(value) >= 1e6 ? +value.toPrecision(6) : value;
        row.append(element("td", {className: "number", textContent: words[figure.kind](known, figure.unit)}));
        row.lastChild.dataset.value = value;
      }
      // Trips of different people are not compared.
      const comparable = figure.sign && !(others && figure.kind === "cost" && figure.key !== "mean_in_both");
      const points = figure.kind === "fine share", change = 100 * (now - was) / (points ? 1 : Math.abs(was));
      if (comparable && Number.isFinite(change) && Math.abs(change) > 1e-6) {
        const size = Math.abs(change) < 0.05 ? "under 0.1" : words.places(Math.abs(change), 1);
        const verdict = change * figure.sign < 0 ? "better" : "worse";
        row.lastChild.append(element("small", {className: verdict, textContent: `${size}${points ? " points" : "%"} ${verdict}`}));
      }
      return [row];
    }));

    const [low, high, replaces] = count, added = plan.new_sites - replaces * plan.closed_sites;
    const said = [], faults = [];
    if (shorter || longer) {
      said.push(`Against the recommended plan, ${words["fine share"](shorter / total)} of the ${names.demand} would be better off, and ${words["fine share"](longer / total)} worse off.`);
    }
    if (plan.stranded) faults.push(`Some would have no route to any ${names.site}, which the study does not allow.`);
    if (added < low || added > high) {
      const asked = low === high ? low : `${low} to ${high}`;
      faults.push(`The study asks for ${asked} new ${high === 1 ? names.site : names.sites}${replaces ? ", and one for each that closes" : ""}.`);
    }
    if (plan.broken.length) faults.push(`This breaks ${[...new Set(plan.broken)].join(" and ")}.`);
    for (const rule of model.rules) if (!rule.limits) said.push(`This page cannot check ${rule.name}.`);
    part("said").textContent = said.join(" ");
    part("faults").textContent = faults.join(" ");
  }

  function lines() {
    const ids = (wanted) => all.filter(wanted).map((j) => (sites[j].whole ? sites[j].id : JSON.stringify(sites[j].id).replaceAll("\x7f", "\\u007f"))).join(", ");
    const closed = ids((j) => existing[j] && !open.has(j));
    return `# In [model], in place of any p, method, gap and seed:\nselected = [${ids((j) => !existing[j] && open.has(j))}]\n${closed && `closed = [${closed}]\n`}`;
  }

  const spot = (j) => [drawn.x[j] ?? NaN, drawn.y[j] ?? NaN];
  const points = (rows) => ({x: rows.map((j) => spot(j)[0]), y: rows.map((j) => spot(j)[1]), label: rows.map((j) => sites[j].label)});
  const sources = map && ["new", "existing", "closed", "candidates"].map(map.named).filter(Boolean).map((one) => [one.data_source, one.data_source.data]);
  const demand = map?.named("demand"), firstDemand = {...demand?.data};

  // The recommended plan is drawn in the same way once the panel opens, so the first click is as quick as the rest.
  function draw(changed) {
    const trying = !panel.hidden;
    const drawing = new Map(sources);
    map.forced.clear();
    for (const tag of trying ? ["candidates", "new", "existing", "closed"] : []) map.forced.set(tag, true);
    if (trying) map.forced.set("areas", false);  // they are the recommended plan's
    map.form.classList.toggle("changed", changed);
    const set = (name, data) => map.named(name) && drawing.set(map.named(name).data_source, data);
    if (trying) {
      const rest = all.filter((j) => !existing[j] && !open.has(j));
      set("candidates", {...points(rest), score: rest.map((j) => drawn.score[j] ?? NaN)});
    }
    const spent = new Float64Array(sites.length);
    plan.site.forEach((j, i) => j < 0 || (spent[j] += plan.weight[i] * plan.cost[i]));
    const roles = {new: (j) => !existing[j] && open.has(j), existing: (j) => existing[j] && open.has(j), closed: (j) => existing[j] && !open.has(j)};
    for (const [role, has] of trying ? Object.entries(roles) : []) {
      const rows = all.filter(has), each = (read) => rows.map(read);
      const mean = (j) => ("pull" in model ? NaN : spent[j] / plan.load[j]);
      set(role, {...points(rows), role: each(() => role), colour: each((j) => colours[j]), load: each((j) => plan.load[j]), mean_cost: each(mean)});
    }
    for (const [source, data] of drawing) source.data = data;
    // A second tooltip would hide the place that was just clicked.
    for (const tool of map.view.model.toolbar.tools) if (tool.renderers?.[0]?.data_source === demand && demand) tool.active = !trying;
    geoloc_site_names = trying ? sites.map((site) => site.label) : null;
    map.refresh(!demand ? {} : trying ? recoloured() : firstDemand);
  }

  // The measures of present/themes.py, for this choice.
  function recoloured() {
    const {site, cost} = plan, rows = firstDemand.row;
    const measures = {
      cost: (i) => cost[i],
      won: plan.won,
      fill: (i) => (site[i] < 0 ? Infinity : plan.fill[site[i]]),
      covered: (i) => [[2, 3], [1, 0]][plan.covered(i)][today.covered(i)],
      change: (i) => (site[i] < 0 ? Infinity : today.site[i] < 0 ? -1e31 : cost[i] - today.cost[i]),
    };
    const shades = colours.map((colour) => drawn.palette.indexOf(colour));
    const columns = {
      site: Float32Array.from(rows, (i) => site[i]),
      cost: Float32Array.from(rows, (i) => cost[i]),
      by_site: Uint8Array.from(rows, (i) => shades[site[i]] ?? 0),
    };
    for (const {key, limits, start} of drawn.themes.filter(({key}) => measures[key])) {
      const edges = limits.map(Math.fround);
      columns[`by_${key}`] = Uint8Array.from(rows, (i) => {
        const value = measures[key](i);
        return value < Infinity ? edges.reduce((shade, edge) => shade + (value > edge), start) : 0;
      });
    }
    return columns;
  }

  function point() {
    const j = +choose.value;
    part("toggle").textContent = open.has(j) ? "Close it" : "Open it";
    if (!map) return;
    part("move").disabled = mover(j) === undefined;
    map.named("pointer").data_source.data = points(panel.hidden || !panel.dataset.pointed ? [] : [j]);
  }

  function update(told = "") {
    plan = score(all.filter((j) => open.has(j)));
    const changed = String(plan.open) !== String(recommended.open);
    for (const j of all) {
      const state = open.has(j) ? "open" : existing[j] ? "closed" : "candidate", {label, near} = sites[j];
      const text = `${label}${near && `, near ${near}`} (${state})`;
      if (choose.options[j].text !== text) choose.options[j].text = text;
    }
    compare();
    part("told").textContent = told;
    part("lines").value = lines();
    if (map) draw(changed);
    point();
  }

  // A site keeps its colour, a moved one takes its colour along, and any other takes a spare one.
  function toggle(j, colour) {
    if (open.delete(j)) return `Closed ${sites[j].label}.`;
    const used = new Set([...open].map((k) => colours[k]));
    const spare = [colour, sites[j].colour, ...palette].find((one) => one && !used.has(one));
    colours[j] = spare ?? colour ?? palette[j % palette.length];
    open.add(j);
    return `Opened ${sites[j].label}.`;
  }
  const nearest = (among, distance) => among.map((j) => [distance(j), j]).filter(([d]) => d < Infinity).sort((a, b) => a[0] - b[0])[0]?.[1];
  function mover(to) {
    if (open.has(to)) return undefined;
    const added = [...open].filter((j) => !existing[j]), [x, y] = spot(to);
    return nearest(added.length && !existing[to] ? added : [...open].filter((j) => existing[j]), (j) => Math.hypot(spot(j)[0] - x, spot(j)[1] - y));
  }
  function move(to) {
    const from = mover(to);
    if (from === undefined) return toggle(to);
    open.delete(from);
    toggle(to, existing[from] ? undefined : colours[from]);
    return `Moved ${sites[from].label} to ${sites[to].label}.`;
  }
  function reset(told) {
    [open, colours] = [new Set(recommended.open), sites.map((site) => site.colour)];
    delete panel.dataset.pointed;
    update(told);
  }
  function select(j) {
    choose.value = j;
    panel.dataset.pointed = "true";
    point();
  }
  const tap = (j) => update((part("moves").checked ? move : toggle)(j));

  choose.append(...all.map((j) => element("option", {value: j})));
  choose.addEventListener("change", () => select(choose.value));
  part("toggle").addEventListener("click", () => update(toggle(+choose.value)));
  part("reset").addEventListener("click", () => reset("Back to the recommended plan."));
  part("copy").addEventListener("click", async () => {
    const text = part("lines");
    text.hidden = false;
    const copied = await (navigator.clipboard?.writeText(text.value) ?? Promise.reject()).then(() => true, () => (text.select(), document.execCommand("copy")));
    part("told").textContent = copied ? "Copied these lines." : "Copy these lines into the study file.";
  });
  part("start").addEventListener("click", ({target}) => {
    panel.hidden = !panel.hidden;
    target.setAttribute("aria-expanded", !panel.hidden);
    target.textContent = panel.hidden ? "Try another plan" : "Show only the recommended plan";
    if (map) {
      map.box.tabIndex = panel.hidden ? -1 : 0;
      map.box.setAttribute("role", panel.hidden ? "img" : "application");
    }
    reset();
    target.scrollIntoView({block: "start"});
  });

  if (map) {
    part("move").addEventListener("click", () => {
      update(move(+choose.value));
      part("toggle").focus();  // this button is now disabled, and would lose the keyboard
    });
    let down = null;
    map.box.addEventListener("pointerdown", (event) => (down = event.isPrimary && !event.button ? event : null), true);
    map.box.addEventListener("pointerup", (event) => {
      if (panel.hidden || !down || Math.hypot(event.x - down.x, event.y - down.y) > 6) return;
      const corner = map.view.el.getBoundingClientRect(), x = event.x - corner.x, y = event.y - corner.y;
      if (!map.view.frame.bbox.contains(x, y)) return;
      const j = nearest(all, (k) => {
        const [a, b] = map.pixels(...spot(k)), away = Math.hypot(a - x, b - y);
        // A star hides the candidates beneath it, so a tap on it is meant for it.
        return away > (event.pointerType === "touch" ? 24 : 14) ? Infinity : open.has(k) && away < 8 ? away / 8 : away;
      });
      if (j !== undefined) select(j), tap(j);
    }, true);
    map.box.addEventListener("keydown", (event) => {
      const way = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1]}[event.key];
      if (panel.hidden || event.target !== map.box || !(way || event.key === "Enter" || event.key === " ")) return;
      event.preventDefault();
      const from = +choose.value;
      if (!way) return select(from), tap(from);
      select(nearest(all, (j) => {
        const east = spot(j)[0] - spot(from)[0], north = spot(j)[1] - spot(from)[1], ahead = east * way[0] + north * way[1];
        return ahead > 0 ? ahead + 2 * Math.abs(east * way[1] - north * way[0]) : Infinity;
      }) ?? from);
      part("told").textContent = choose.selectedOptions[0].text;
    });
  }
  [open, colours] = [new Set(recommended.open), sites.map((site) => site.colour)];
  choose.value = recommended.open.find((j) => !existing[j]) ?? 0;
  part("start").disabled = false;
})();
