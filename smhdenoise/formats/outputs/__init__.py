"""The STAR files that smhdenoise writes."""
