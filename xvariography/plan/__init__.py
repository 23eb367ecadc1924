"""One plan for every call: what was asked, what was learned, and which stages run."""
