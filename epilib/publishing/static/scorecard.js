// Menus that filter the scorecard's claims by paper and by verdict.
document.addEventListener("DOMContentLoaded", () => {
  const bar = document.querySelector(".claim-filters");
  if (!bar) return;
  const claims = [...document.querySelectorAll(".claims tbody tr")].map((row) => ({
    row,
    paper: row.querySelector("small").textContent.split(/,| · /)[0].trim(),
    verdict: row.querySelector(".verdict").textContent,
  }));
  const menus = ["paper", "verdict"].map((name) => {
    const menu = Object.assign(document.createElement("select"), { name, ariaLabel: name, onchange: filter });
    menu.add(new Option(`every ${name}`, ""));
    for (const value of new Set(claims.map((claim) => claim[name]))) menu.add(new Option(value));
    return bar.appendChild(menu);
  });
  const count = bar.appendChild(document.createElement("output"));

  function filter() {
    for (const claim of claims)
      claim.row.hidden = menus.some((menu) => menu.value && menu.value !== claim[menu.name]);
    for (const table of document.querySelectorAll(".claims"))
      table.closest("section").hidden = !table.querySelector("tbody tr:not([hidden])");
    count.value = `${claims.filter((claim) => !claim.row.hidden).length} of ${claims.length} claims`;
  }
  filter();
});
