package expr

import (
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser/lexer"

	"github.com/enrichd/enrichd/internal/data/value"
)

// SQL's spellings are looked for only in an expression that has an error, so none of these words is reserved.

const (
	castSpelling = "no cast: a value is fitted to its column, and int(x), float(x), string(x) and date(x) convert"
	likeSpelling = `x startsWith "a", x endsWith "a", x contains "a" or x matches "^a.*b$"`
	caseSpelling = "condition ? a : b, or if condition { a } else { b }"
	partSpelling = `t.Year(), t.Month(), t.Day(), t.Hour(), t.Unix() or formatTime(t, "%V")`
	partOfText   = "s[from:to], which counts from 0, or regexpExtract(s, pattern)"
)

// sqlPhrases are sequences of tokens, in lower case. Of two that start alike, the longer comes first.
var sqlPhrases = []struct{ tokens, spelling string }{
	{"is not null", "x != nil"},
	{"is null", "x == nil"},
	{"isnull", "x == nil"},
	{"notnull", "x != nil"},
	{"is not distinct from", "(a == b) ?? (a == nil and b == nil)"},
	{"is distinct from", "(a != b) ?? (a != nil or b != nil)"},
	{"is not true", "not (x ?? false)"},
	{"is not false", "x ?? true"},
	{"is true", "x ?? false"},
	{"is false", "not (x ?? true)"},
	{"is not", "a != b"},
	{"is", "a == b"},
	{"=", "=="},
	{"< >", "!="},
	{"case", caseSpelling},
	{"then", caseSpelling},
	{"not like", `x not startsWith "a", x not contains "a" or x not matches "^a.*b$"`},
	{"not ilike", `x not matches "(?i)^a.*b$"`},
	{"like", likeSpelling},
	{"ilike", `lower(x) contains "a" or x matches "(?i)^a.*b$"`},
	{"similar to", `x matches "^(a|b)$"`},
	{"not between", "x < a or x > b"},
	{"between", "x >= a and x <= b"},
	{"in (", "x in [a, b]"},
	{"::", castSpelling},
	{"- > >", "x.name or x[0]"},
	{"- >", "x.name or x[0]"},
	{"interval", `duration("1h30m")`},
	{"at time zone", "the zone as the stream's timezone"},
}

// sqlOperators are those that differ only by their case.
var sqlOperators = []string{"and", "or", "not", "in"}

// sqlValues are names that stand alone.
var sqlValues = map[string]string{
	"true": "true", "false": "false", "null": "nil",
	"current_timestamp": "now()", "localtimestamp": "now()", "current_date": `dateTrunc("day", now())`,
}

// sqlFunctions are by their names in lower case.
var sqlFunctions = map[string]string{
	"not":    "not, in lower case",
	"cast":   castSpelling,
	"nullif": "nullIf(a, b)", "ifnull": "coalesce(a, b)", "nvl": "coalesce(a, b)", "isnull": "x == nil, or a ?? b",
	"iif": caseSpelling, "greatest": "max(a, b)", "least": "min(a, b)",

	"date_trunc": `dateTrunc("day", t)`, "extract": partSpelling, "date_part": partSpelling,
	"to_char": `formatTime(t, "%Y-%m-%d")`, "date_format": `formatTime(t, "%Y-%m-%d")`,
	"strftime": `formatTime(t, "%Y-%m-%d")`, "to_date": `parseTime(x, "%d/%m/%Y")`,
	"to_timestamp":  `parseTime(x, "%d/%m/%Y %H:%M"), or parseTime(x, "epoch_s")`,
	"from_unixtime": `parseTime(x, "epoch_s")`, "unix_timestamp": "t.Unix()", "age": "a - b",
	"year": "t.Year()", "month": "t.Month()", "day": "t.Day()", "hour": "t.Hour()",

	"lpad": "padLeft(s, length, fill)", "rpad": "padRight(s, length, fill)",
	"substring": partOfText, "substr": partOfText, "left": "s[:n]", "right": "s[-n:]",
	"length": "len(x)", "char_length": "len(x)", "character_length": "len(x)",
	"array_length": "len(x)", "cardinality": "len(x)", "jsonb_array_length": "len(x)",
	"position": "indexOf(s, part) + 1", "strpos": "indexOf(s, part) + 1", "instr": "indexOf(s, part) + 1",
	"btrim": "trim(s)", "ltrim": `regexpReplace(s, "^ +", "")`, "rtrim": `regexpReplace(s, " +$", "")`,
	"ucase": "upper(s)", "lcase": "lower(s)", "starts_with": "s startsWith prefix",
	"split_part": "split(s, separator)[n - 1]", "string_to_array": "split(s, separator)",
	"concat_ws": "join([a, b], separator)", "array_to_string": "join(array, separator)",
	"regexp_replace": "regexpReplace(s, pattern, with)", "regexp_like": "s matches pattern",
	"regexp_extract": "regexpExtract(s, pattern)", "regexp_substr": "regexpExtract(s, pattern)",
	"regexp_match": "regexpExtract(s, pattern)",

	"hmac": "hmacSha256(x, secret)", "digest": "sha256(x) or md5(x)", "sha2": "sha256(x)",
	"uuid_generate_v5": "uuid5(namespace, x)", "encode": "toBase64(x); md5 and sha256 give hex as they are",
	"to_json": "toJSON(x)", "to_jsonb": "toJSON(x)", "jsonb_build_object": "{name: value}",
	"json_build_object": "{name: value}", "unnest": "an entry under the file's key unnest",

	"ceiling": "ceil(x)", "trunc": "int(x)", "mod": "a % b", "power": "a ** b", "pow": "a ** b", "to_number": "float(x)",
}

// explainSyntax turns the parser's error into one that names the spelling to use, where it can, and shows no secret.
func explainSyntax(source string, syntax *file.Error) *Error {
	tokens := tokensOf(source)
	for i, token := range tokens {
		if i > 0 && tokens[i-1].From > syntax.From { // the parser may stop one token early, as at the not of not like
			break
		}
		if message := sqlHint(tokens, i); message != "" {
			return &Error{Offset: token.From, Message: message}
		}
	}
	e := &Error{Offset: syntax.From, Message: syntax.Message}
	switch {
	case strings.Contains(strings.ToLower(source), "hmac"): // also misspelt
		e.Message = "this is not a valid expression. The cause is left out, since it may show a secret; " +
			`a secret goes in quotes, as in "${SECRET}", or in backticks if it has " or \`
	case strings.Contains(e.Message, "escape"):
		e.Message += "; double the backslash, or put the text in backticks, as in `\\d+`"
	case strings.Contains(e.Message, "'~'"):
		e.Message = `for SQL's ~, write x matches "^a+"`
	}
	return e
}

// tokensOf returns the tokens up to the first that is not valid.
func tokensOf(source string) (tokens []lexer.Token) {
	l := lexer.New()
	l.Reset(file.NewSource(source))
	for {
		token, err := l.Next()
		if err != nil {
			return tokens
		}
		tokens = append(tokens, token)
	}
}

// sqlHint returns the message for a spelling of SQL that starts at a token, or "". It quotes nothing of the source.
func sqlHint(tokens []lexer.Token, at int) string {
	word := func(offset int) string {
		i := at + offset
		exists := i >= 0 && i < len(tokens)
		if !exists || tokens[i].Kind == lexer.String || tokens[i].Kind == lexer.Bytes {
			return ""
		}
		return strings.ToLower(tokens[i].Value)
	}
	isIdentifier := tokens[at].Kind == lexer.Identifier
	isMember := word(-1) == "." || word(-1) == "?."
	isSourceOrKey := isIdentifier && slices.Contains([]string{".", "?.", ":"}, word(1))
	declares := word(-1) == "let" || word(-2) == "let"
	isName := isMember || isSourceOrKey || declares
	if isName {
		return ""
	}
	isCall := isIdentifier && word(1) == "("
	if spelling := sqlFunctions[word(0)]; isCall && spelling != "" {
		return "for SQL's " + word(0) + ", write " + spelling
	}
	for _, phrase := range sqlPhrases {
		matches := true
		for i, want := range strings.Fields(phrase.tokens) {
			matches = matches && word(i) == want
		}
		if matches {
			shown := strings.NewReplacer(" >", ">", " (", " (a, b)", "case", "case when").Replace(phrase.tokens)
			return "for SQL's " + strings.ToUpper(shown) + ", write " + phrase.spelling
		}
	}
	if slices.Contains(sqlOperators, word(0)) && tokens[at].Value != word(0) {
		return "for SQL's " + strings.ToUpper(word(0)) + ", write " + word(0) + ", in lower case"
	}
	return ""
}

// warnOfConcatenation notes a || beside text. That is no error, since text may spell a boolean.
func (c *compiler) warnOfConcatenation(n *ast.BinaryNode) {
	isNoCondition := func(node ast.Node) bool {
		if literal, ok := node.(*ast.StringNode); ok {
			_, err := value.OfString(literal.Value).AsBool()
			return err != nil || literal.Value == ""
		}
		return isText(node)
	}
	if n.Operator == "||" && (isNoCondition(n.Left) || isNoCondition(n.Right)) {
		c.warn("|| means or, and fails for text that is not true or false; for SQL's ||, write string(a) + b, " +
			"or concat(a, b) to skip nulls; for a default, write a ?? b")
	}
}
