CREATE TABLE notes (id int PRIMARY KEY);
--> statement-breakpoint
INSERT INTO notes VALUES (1);
