package record

import "github.com/enrichd/enrichd/internal/data/deadletter"

// interrupted stands for a context that ended while the registry was being asked. It says nothing about the
// message, so Decode turns it into an error, and it never leaves the package.
var interrupted = new(deadletter.Cause)

func malformed(format string, args ...any) *deadletter.Cause {
	return deadletter.Because(deadletter.Malformed, format, args...)
}

func badValue(format string, args ...any) *deadletter.Cause {
	return deadletter.Because(deadletter.BadValue, format, args...)
}

func tooLarge(format string, args ...any) *deadletter.Cause {
	return deadletter.Because(deadletter.TooLarge, format, args...)
}
