// The site's search ranks a page by its words alone, so a long reference page can come before the
// one that teaches the term. This puts first the pages with the whole phrase in a heading, and
// among equals the how-to pages. The constants are Sphinx's defaults.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,

  score: ([page, , , , score]) => {
    const phrase = new URLSearchParams(window.location.search).get("q").trim().toLowerCase();
    const index = Search._index;
    const inHeading = Object.entries(index.alltitles).some(
      ([heading, places]) =>
        heading.toLowerCase().includes(phrase) &&
        places.some(([file]) => index.docnames[file] === page),
    );
    return score + (inHeading ? 20 : 0) + (HOW_TO_PAGES.includes(page) ? 5 : 0);
  },
};
