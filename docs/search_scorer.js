// How the site's search ranks its hits. Sphinx's own weights put the reference's names before the pages that explain them.
var Scorer = {
  // A page on the internals comes after the users' pages that match as well.
  score: ([page, title, anchor, description, score]) => score - (/architecture|default-search/.test(page) ? 4 : 0),
  objNameMatch: 11,
  objPartialMatch: 1,
  objPrio: { 0: 15, 1: 0, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
