-- The forgeries that a visit to the browser test tried, as in `grades`. Earlier visits tried one.

ALTER TABLE visits ADD COLUMN cases_tried TEXT;
ALTER TABLE visits ADD COLUMN cases_failed TEXT;
