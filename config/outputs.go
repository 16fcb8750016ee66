package config

import "slices"

const maxOutputs = 64

// Outputs returns all outputs, in the file's order.
func (p *Pipeline) Outputs() []Output { return append([]Output{p.Output}, p.LaterOutputs...) }

// AllLookups returns the lookups that all outputs share, and then those of each output.
func (p *Pipeline) AllLookups() []Lookup {
	lookups := slices.Clone(p.Lookups)
	for _, out := range p.Outputs() {
		lookups = append(lookups, out.Lookups...)
	}
	return lookups
}

// readOutputs reads `output` or `outputs`, and returns at least one.
func readOutputs(file mapping, shared scope) []Output {
	several := file.get("outputs")
	if several.node == nil && !several.faulty() {
		return []Output{readOutput(file.require("output"), shared)}
	}
	if single := file.get("output"); single.node != nil {
		single.failAt(single.keyPos, `a file has "output" or "outputs", not both`)
	}
	var outputs []Output
	for i, item := range several.list("an output") {
		if i == maxOutputs {
			file.r.fault(item.pos(), "a pipeline has at most %d outputs", maxOutputs)
		}
		out := readOutput(item, shared)
		earlier := slices.IndexFunc(outputs, func(o Output) bool { return o.Name.Value == out.Name.Value })
		if out.Name.Value != "" && earlier >= 0 {
			file.r.fault(out.Name.Pos, `"name" must be unique among outputs; line %d has the same`,
				outputs[earlier].Name.Pos.Line)
		}
		outputs = append(outputs, out)
	}
	if outputs == nil {
		several.fail("needs at least one output")
		return []Output{{}}
	}
	return outputs
}
