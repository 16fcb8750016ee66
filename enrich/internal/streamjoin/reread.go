package streamjoin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
)

// A rebuild may decode a record otherwise than the run that first read it: other fields are in use, `nan` has been
// set, enrichd has been upgraded, or the registry has lost a schema. The join must get the same records all the same.
//
//	the record was    and now                             so it
//	refused           is anything                         stays out, and moves no time: its dead letter stands
//	admitted          can be read                         is admitted
//	admitted          fails in a field of its payload     is admitted, and its results to come are dead letters
//	admitted          has no usable key or time           is refused, with a dead letter
//
// A refused record must not come in: its results with earlier records would be taken for committed, and its time could
// make admitted records late. An admitted one must not just go: its results to come would be lost, and a left join
// would report its partners as unmatched. Only the last case cannot avoid that, so it also gives a warning.

// readAgain adds a record from before the track's committed offset to a step, as the table says. undecoded is why it
// has no values, or nil. The result is the cause of a new dead letter, or nil.
func (in *Intake) readAgain(
	ctx context.Context,
	step *Step,
	tr *track,
	m decoded,
	undecoded *deadletter.Cause,
) *deadletter.Cause {
	if _, refused := slices.BinarySearch(tr.refused, m.Offset); refused {
		if undecoded == nil && m.Offset < tr.listedFrom {
			in.reviewLetter(tr, m)
		}
		return nil
	}
	cause := undecoded
	if cause != nil {
		m, cause = in.decodeBare(ctx, step, m, undecoded)
	}
	if cause == nil {
		cause = in.addRecord(step, m, tr)
	}
	lateRepeat := cause != nil && cause.Reason == deadletter.Late && step.sightings != nil
	if cause == nil || lateRepeat {
		return nil
	}
	in.warnOnce(fmt.Sprintf("stream %s: the rebuild of the join has refused records of open windows, which are dead "+
		"letters now; their results so far stay, and a left join counts their partners as unmatched", tr.stream.Name.Value))
	return deadletter.Because(cause.Reason, "%s (found in a rebuild of the join, so it may have results)", cause.Detail)
}

// reviewLetter warns if only a dead letter keeps a record out. The letter may be from an earlier reading of the same
// offset, before the checkpoint was moved back.
func (in *Intake) reviewLetter(tr *track, m decoded) {
	trial := tr.position
	if _, cause := in.encode(m, &trial); cause == nil {
		in.warnOnce(fmt.Sprintf("stream %s: some records of open windows can be read now, but stay out of the join "+
			"because they are dead letters", tr.stream.Name.Value))
	}
}

// A bareStream decodes just what a stream is joined on.
type bareStream struct {
	decoder    *record.Decoder
	attributes *Attributes
	dedupeKey  *Attributes
}

// decodeBare decodes a message again without its payload, which the cause of its failure then stands for.
func (in *Intake) decodeBare(
	ctx context.Context,
	step *Step,
	m decoded,
	undecoded *deadletter.Cause,
) (decoded, *deadletter.Cause) {
	stream := in.plan.Bare[step.fetched.Stream.Index]
	bare := in.bare[stream.Index]
	if bare == nil {
		bare = &bareStream{
			decoder:    record.NewDecoder(stream.Layout, stream.Decoding),
			attributes: NewAttributes(stream),
			dedupeKey:  NewDedupeKey(stream),
		}
		in.bare[stream.Index] = bare
	}
	again, err := bare.decoder.Decode(ctx, step.fetched.Messages.Partition, m.Record)
	if err != nil || again.Cause != nil || again.Action == record.Skip {
		return m, undecoded
	}
	return decoded{
		Record:     m.Record,
		values:     again.Values,
		index:      m.index,
		attributes: bare.attributes,
		dedupeKey:  bare.dedupeKey,
		unreadable: deadletter.Because(undecoded.Reason, "%s: %s", stream.Name.Value, undecoded.Detail),
	}, nil
}

// causeTag starts a payload that holds a cause instead of values. No tuple starts so.
const causeTag = 0xFF

func packCause(dst []byte, cause *deadletter.Cause) []byte {
	dst = append(dst, causeTag)
	dst = value.Pack(dst, value.OfString(string(cause.Reason)))
	return value.Pack(dst, value.OfString(cause.Detail))
}

func holdsCause(payload string) bool { return payload != "" && payload[0] == causeTag }

// unpackCause returns a cause that does not point into the payload.
func unpackCause(payload string) *deadletter.Cause {
	var parts [2]value.Value
	value.Unpack(strings.Clone(payload[1:]), parts[:])
	return &deadletter.Cause{Reason: deadletter.Reason(parts[0].Str()), Detail: parts[1].Str()}
}
