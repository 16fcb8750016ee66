package warehouse

import (
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

func TestColumnOfInOtherLanguages(t *testing.T) {
	for where, want := range map[string]string{
		`COPY fact, line 3, column free text: "a: b"`: "free text",
		`COPY fact, Zeile 3, Spalte doc: »x«`:         "doc",
		`COPY fact, ligne 3, colonne doc : « x »`:     "doc",
		`COPY fact, строка 3, столбец doc: "x"`:       "doc",
		`COPY fact, line 3: "1, row 2, column doc"`:   "",
	} {
		if got := columnOf(&pgconn.PgError{Where: where}); got != want {
			t.Errorf("%s: got %q, want %q", where, got, want)
		}
	}
}
