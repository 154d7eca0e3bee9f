// Puts each name beside its site, where it hides no site and no other name; or leaves it out.
// Sites come in order of importance, as {x, y, radius, width, height, margin}, in pixels.
function geoloc_place_labels(sites, frame) {
  const sides = [[0, -1], [1, 0], [-1, 0], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
  const taken = sites.map((site) => [site.x, site.y, site.radius, site.radius]);
  return sites.map((site, own) => {
    const w = site.width / 2, h = site.height / 2;
    for (const gap of !w ? [] : [1, 9]) {
      for (const [right, down] of sides) {
        const away = site.radius + gap;
        const x = site.x + right * (away + w), y = site.y + down * (away + h);
        if (x - w < frame.left || x + w > frame.right || y - h < frame.top || y + h > frame.bottom) continue;
        const hides = ([a, b, wide, high], k) => {
          const margin = k < sites.length ? 0 : site.margin;  // minor names keep further apart
          return k !== own && Math.abs(a - x) < wide + w + margin && Math.abs(b - y) < high + h + margin;
        };
        if (taken.some(hides)) continue;
        taken.push([x, y, w, h]);
        return [x - site.x, y - site.y];
      }
    }
    return null;
  });
}
