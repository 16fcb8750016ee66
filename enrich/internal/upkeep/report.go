package upkeep

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/util/printable"
)

// An effect counts the offsets that a move has read again, or never. Each is a record, but for transaction markers and
// the gaps of compaction.
type effect struct {
	again, skipped int64
}

func (m *move) effectOn(p *position) effect {
	target := m.target(p)
	switch {
	case p.recreated:
		return effect{skipped: target - p.log.Start}
	case m.rewinds(p):
		return effect{again: p.kept - target}
	}
	return effect{skipped: max(0, target-p.kept)}
}

// describe says what the move does to a partition.
func (m *move) describe(p *position) string {
	var parts []string
	e := m.effectOn(p)
	if p.recreated {
		parts = append(parts, "the topic was created anew")
	}
	if p.truncated() {
		parts = append(parts, "the log was cut short")
	}
	if e.again > 0 {
		parts = append(parts, printable.Number(e.again)+" loaded again")
	}
	if e.skipped > 0 {
		parts = append(parts, printable.Number(e.skipped)+" skipped")
	}
	if p.expired() {
		parts = append(parts, printable.Number(p.log.Start-p.offset)+" of them already deleted")
	}
	parts = append(parts, printable.Number(p.log.End-m.target(p))+" to read")
	return strings.Join(parts, ", ")
}

func (m *move) report(out io.Writer) error {
	table := newTable(out)
	var total effect
	if len(m.targets) > 0 {
		fmt.Fprintln(table, "TOPIC\tPARTITION\tFROM\tTO\tRECORDS")
	}
	for _, p := range m.chosen {
		target, ok := m.targets[p.partition]
		if !ok {
			continue
		}
		from := "-"
		if p.stored {
			from = strconv.FormatInt(p.offset, 10)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%d\t%s\n", p.partition.Topic, p.partition.Index, from, target, m.describe(p))
		e := m.effectOn(p)
		total.again += e.again
		total.skipped += e.skipped
	}
	for _, line := range slices.Concat(m.aboutRecords(total), m.aboutState(), []string{m.verdict()}) {
		fmt.Fprintln(table, line)
	}
	return table.Flush()
}

func (m *move) aboutRecords(total effect) (lines []string) {
	if total.again > 0 {
		line := printable.Count(total.again, "record") + " will be loaded again."
		for _, output := range m.file.Outputs() {
			line += " " + aboutLoadingAgain(output)
		}
		lines = append(lines, line)
	}
	if total.skipped > 0 {
		lines = append(lines, printable.Count(total.skipped, "record")+" will be skipped.")
	}
	return lines
}

func (m *move) aboutState() (lines []string) {
	dropsKeys := !m.dropsWindows || len(m.file.Streams) > 1 && plan.HasDedupe(m.file)
	if tasks := int64(len(m.change.Joins)); tasks > 0 && dropsKeys {
		lines = append(lines, "Dedupe forgets the keys of "+printable.Count(tasks, "task")+
			": repeats of records before the checkpoints are loaded.")
	}
	if m.dropsWindows {
		lines = append(lines, "The stream join drops the open windows of "+
			printable.Count(int64(len(m.change.Joins)), "task")+": records before the checkpoints give no more results, "+
			"and a left join counts their partners as unmatched.")
	}
	if n := int64(len(m.change.Waiting)); n > 0 {
		lines = append(lines, printable.Count(n, "waiting record")+" will be read again, in place of the stored copy.")
	}
	if m.rereadLetters > 0 {
		lines = append(lines, "The records that are read again have "+printable.Count(m.rereadLetters, "dead letter")+
			". Those stay, and a replay would load them once more; `enrichd dead-letters delete` removes them.")
	}
	if m.unguardedLetters > 0 {
		lines = append(lines, "The offsets of "+printable.Count(m.unguardedLetters, "dead letter")+
			" are no longer those of this log, so a replay can undo later changes to the same keys.")
	}
	return lines
}

func (m *move) verdict() string {
	switch {
	case m.request.DryRun:
		return "This was a dry run: nothing was changed."
	case len(m.change.To) > 0:
		return "Moved " + printable.Count(int64(len(m.change.To)), "checkpoint") + "."
	}
	return "No checkpoint had to move."
}

func aboutLoadingAgain(output config.Output) string {
	table := printable.Escape(output.Table.Value)
	switch {
	case output.Topic.Value != "":
		return "Their messages will be sent to " + output.Topic.Value + " again."
	case output.UpsertKey != nil:
		return "Rows may show older values until the pipeline has caught up."
	case output.SkipConflicts:
		return "Earlier rows stay in " + table + ", and those with a unique key are not loaded twice."
	}
	return "Earlier rows stay in " + table + ": delete those first, or they will be there twice, " +
		"or be rejected by a unique key."
}
