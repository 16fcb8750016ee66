package main

import (
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/util/printable"
)

// A screen is standard error. On a terminal it keeps a line of progress below all that is written.
type screen struct {
	file     *os.File
	terminal bool
	mu       sync.Mutex
	line     string
}

const clearLine = "\r\x1b[K"

func newScreen(file *os.File) *screen {
	return &screen{file: file, terminal: term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"}
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.line != "" {
		fmt.Fprint(s.file, clearLine)
		defer fmt.Fprint(s.file, s.line)
	}
	return s.file.Write(p)
}

func (s *screen) show(line string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if width, _, err := term.GetSize(int(s.file.Fd())); err == nil && width > 0 && len(line) >= width {
		line = line[:width-1]
	}
	s.line = line
	fmt.Fprint(s.file, clearLine, line)
}

// showProgress shows a pipeline's progress until stop is called. A terminal has it as a live line. Without one, logLine
// gets a line now and then.
func (s *screen) showProgress(pipeline *enrich.Pipeline, logLine func(line string)) (stop func()) {
	show := s.show
	interval := 500 * time.Millisecond
	if !s.terminal {
		show = logLine
		interval = 5 * time.Second
	}
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		var before int64
		for {
			select {
			case <-ticker.C:
				p := pipeline.Progress()
				show(progressLine(p, float64(p.Records-before)/interval.Seconds()))
				before = p.Records
			case <-done:
				return
			}
		}
	})
	return func() {
		close(done)
		wg.Wait()
		if s.terminal {
			s.show("")
		}
	}
}

func progressLine(p enrich.Progress, rate float64) string {
	line := fmt.Sprintf("%s records (%s/s), %s rows, %s dead letters, %s to go",
		printable.Number(p.Records), printable.Number(int64(rate)), printable.Number(p.Rows),
		printable.Number(p.DeadLetters), printable.Number(p.Lag))
	if !p.Ready {
		line += ", waiting"
	}
	return line
}
