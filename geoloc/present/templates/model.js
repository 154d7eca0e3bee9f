// Scores a choice of open sites as geoloc.evaluate does, from the data of model/portable.py.
async function geoloc_model(spec, layout, packed) {
  const text = atob(packed), zipped = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) zipped[i] = text.charCodeAt(i);
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = 0;
  const arrays = layout.map(([length, size]) => {
    const bytes = new Uint8Array(length * size);
    for (let byte = 0; byte < size; byte++) for (let i = 0; i < length; i++) bytes[i * size + byte] = planes[at++];
    return size === 4 ? new Float32Array(bytes.buffer) : new Float64Array(bytes.buffer);
  });

  const weight = arrays[spec.weight], rows = arrays[spec.rows], costs = arrays[spec.costs];
  const n = weight.length, m = spec.existing.length;
  const sum = (over, term) => over.reduce((total, x, k) => total + term(x, k), 0);
  const largest = (over, term) => over.reduce((most, x) => Math.max(most, term(x)), -Infinity);
  const counted = sum(rows, (i) => weight[i]);

  // `open` holds positions in rising order, so that a tie goes to the first site.
  return function score(open) {
    const site = new Int32Array(n).fill(-1), cost = new Float64Array(n).fill(Infinity);
    for (const j of costs ? open : []) {
      for (let i = 0; i < n; i++) if (costs[j * n + i] < cost[i]) [cost[i], site[i]] = [costs[j * n + i], j];
    }
    // Calls back with each site's share of a row: all to the nearest, or by gravity.
    const pull = arrays[spec.pull];
    function visits(i, take) {
      if (site[i] < 0) return;
      if (!pull) return take(site[i], 1);
      const top = largest(open, (j) => pull[j * n + i]), total = sum(open, (j) => Math.exp(pull[j * n + i] - top));
      for (const j of open) if (pull[j * n + i] > -Infinity) take(j, Math.exp(pull[j * n + i] - top) / total);
    }
    function loadOf(amount) {
      const load = new Float64Array(m);
      for (const i of rows) visits(i, (j, share) => (load[j] += share * amount[i]));
      return load;
    }
    function expected(i) {
      let mean = site[i] < 0 ? Infinity : 0;
      visits(i, (j, share) => (mean += share * costs[j * n + i]));
      return mean;
    }
    function reached({radius, times}, i) {
      const inside = (trip) => +(trip <= arrays[radius][i] && trip < Infinity);
      return times === 1 ? inside(cost[i]) : +(sum(open, (j) => inside(costs[j * n + i])) >= times);
    }
    function won({odds}, i) {
      const total = sum(open, (j) => arrays[odds][j * n + i]);
      return total / (total + 1);
    }
    const load = loadOf(weight);
    const pairs = (matrix) => open.flatMap((j, k) => open.slice(0, k).map((other) => arrays[matrix][j * m + other]));

    const losses = {
      sum: (f) => sum(f.terms, ([factor, term]) => factor * loss(term)) + sum(open, (j) => arrays[f.sites][j]) + f.constant,
      rate: (f) => sum(rows, (i) => (site[i] < 0 ? Infinity : arrays[f.rate][i] * (f.expected ? expected(i) : cost[i]))),
      table: (f) => sum(rows, (i) => arrays[f.paid][(site[i] < 0 ? m : site[i]) * n + i]),
      reach: (f) => -sum(rows, (i) => arrays[f.gain][i] * reached(f, i)),
      share: (f) => -sum(rows, (i) => arrays[f.weight][i] * won(f, i)),
      longest: () => largest(rows, (i) => cost[i]),
      busiest: () => largest(load, (x) => x),
      pairs: (f) => (open.length < 2 ? 0 : f.least ? largest(pairs(f.apart), (x) => -x) : -sum(pairs(f.apart), (x) => x)),
      log_sum(f) {
        const worst = losses.longest();
        return worst + Math.log(sum(rows, (i) => weight[i] * Math.exp(f.kappa * (cost[i] - worst))) / counted) / f.kappa;
      },
      envy() {
        let below = 0;
        const rising = [...rows].sort((a, b) => cost[a] - cost[b]);
        return Math.max(0, sum(rising, (i, k) => weight[i] * ((k + 1) * cost[i] - (below += cost[i])))) / counted;
      },
      norm(f) {
        const z = f.terms.map(([, term]) => loss(term)), times = (by, k) => (arrays[by][k] > 0 ? arrays[by][k] * z[k] : 0);
        const excess = z.map((_, k) => Math.max(0, times(f.factor, k) + arrays[f.offset][k]));
        const length = f.power ? sum(excess, (x) => x ** f.power) ** (1 / f.power) : Math.max(...excess);
        return length + sum(z, (_, k) => times(f.linear, k)) + f.constant;
      },
    };
    const loss = (form) => losses[form.form](form);
    const between = (x, f, k) => {
      const slack = 1e-7 * Math.abs(x);
      return x >= arrays[f.low][k] - slack && x <= arrays[f.high][k] + slack;
    };
    const obeys = {
      most: (f) => loss(f.loss) <= f.limit,
      conflicts: (f) => !pairs(f.clash).some(Boolean),
      rows: (f) => arrays[f.low].every((_, k, all) => between(sum(open, (j) => arrays[f.matrix][j * all.length + k]), f, k)),
      loads(f) {
        const taken = loadOf(arrays[f.amount]);
        return open.every((j) => between(taken[j], f, j));
      },
    };

    const added = open.filter((j) => !spec.existing[j]).length;
    const served = rows.filter((i) => site[i] >= 0), reachedWeight = sum(served, (i) => weight[i]);
    const total = sum(weight, (x) => x), stranded = spec.serves_all && served.length < rows.length;
    const firstOf = (form) => spec.goals.find((goal) => goal.loss.form === form)?.loss;
    const limit = spec.rules.flatMap((rule) => rule.limits ?? []).find((f) => f.form === "loads" && arrays[f.high].some(Number.isFinite));
    return {
      open, site, cost, load, weight, stranded,
      values: spec.goals.map((goal) => goal.sign * loss(goal.loss) * (goal.mean_of ? goal.mean_of / added : 1) + 0),
      broken: spec.rules.filter((rule) => rule.limits?.some((f) => !obeys[f.form](f))).map((rule) => rule.name),
      unserved: sum(weight, (x, i) => x * (site[i] < 0)) / total,
      mean: sum(served, (i) => weight[i] * cost[i]) / reachedWeight,
      max: largest(served, (i) => cost[i]),
      max_load: losses.busiest(),
      new_sites: added,
      closed_sites: spec.existing.filter(Boolean).length - (open.length - added),
      covered: (i) => reached(firstOf("reach"), i),
      won: (i) => won(firstOf("share"), i),
      fill: limit && loadOf(arrays[limit.amount]).map((taken, j) => taken / arrays[limit.high][j] || 0),
    };
  };
}
