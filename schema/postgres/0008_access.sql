-- What notices about open resolvers need: whether each resolves for the grader, and the columns of its
-- list that resurvey does not read, as a JSON object. Only an open resolver keeps those.

ALTER TABLE grades ADD COLUMN access TEXT;
ALTER TABLE grades ADD COLUMN other_columns TEXT;
