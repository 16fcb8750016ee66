package value

import "strings"

// A cursor reads the parts of a time. After a mistake it sets bad and goes on harmlessly.
type cursor struct {
	s   string
	i   int
	bad bool
}

func (c *cursor) more() bool { return c.i < len(c.s) }

func (c *cursor) atDigit() bool { return c.i < len(c.s) && c.s[c.i]-'0' < 10 }

func (c *cursor) skip(b byte) bool {
	if c.i < len(c.s) && c.s[c.i] == b {
		c.i++
		return true
	}
	return false
}

func (c *cursor) need(b byte) { c.bad = !c.skip(b) || c.bad }

func (c *cursor) digits(least, most int) (n int) {
	s := c.s
	i := c.i
	for end := min(len(s), i+most); i < end && s[i]-'0' < 10; i++ {
		n = n*10 + int(s[i]-'0')
	}
	c.bad = c.bad || i-c.i < least
	c.i = i
	return n
}

// peek returns a byte ahead of the cursor, or 0 beyond the end.
func (c *cursor) peek(ahead int) byte {
	if i := c.i + ahead; i < len(c.s) {
		return c.s[i]
	}
	return 0
}

func (c *cursor) at(b byte) bool { return c.peek(0) == b }

func (c *cursor) atLetter() bool { return isLetter(c.peek(0)) }

func isDigit(b byte) bool { return b-'0' < 10 }

func isLetter(b byte) bool { return (b|0x20)-'a' < 26 }

func (c *cursor) countDigits() (n int) {
	for isDigit(c.peek(n)) {
		n++
	}
	return n
}

func (c *cursor) skipText(text string) bool {
	found := strings.HasPrefix(c.s[c.i:], text)
	if found {
		c.i += len(text)
	}
	return found
}

// skipWord skips a whole word, in either case.
func (c *cursor) skipWord(word string) bool {
	end := c.i + len(word)
	found := end <= len(c.s) && !isLetter(c.peek(len(word))) && strings.EqualFold(c.s[c.i:end], word)
	if found {
		c.i = end
	}
	return found
}

// skipSpace also skips the no-break spaces that Java, .NET and browsers put before AM and PM.
func (c *cursor) skipSpace() {
	for c.skip(' ') || c.skipText("\u202f") || c.skipText("\u00a0") {
		continue
	}
}
