package conn

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxReplyBytes is above the 100 MiB that a broker accepts in one request by
// default, and so above any record batch.
const maxReplyBytes = 128 << 20

// formatter is for the requests that set up a connection, to which no quota applies.
var formatter = kmsg.NewRequestFormatter(kmsg.FormatterClientID(defaultClientID))

// A Request is a message in franz-go's encoding, and how to send it.
type Request struct {
	Message kmsg.Request
	// The newest version in this range that the broker knows is used.
	Oldest, Newest int16
	// Wait is how long the broker may hold the request before it counts as late.
	Wait time.Duration
	// Buffer, if not nil, is reused to encode Message. After an error the connection may still be reading it.
	Buffer *[]byte
}

// Send sends a request and returns its reply. It stands in for Call where kafka-go v0.4.51 falls short:
//
//   - Metadata and Fetch end before the versions with topic IDs, and Fetch does
//     not give out the bytes of record batches.
//   - The replies to Heartbeat and LeaveGroup have their error code and throttle
//     time swapped, so a member would never learn of a rebalance.
func (b *Broker) Send(ctx context.Context, request Request) (kmsg.Response, error) {
	key := protocol.ApiKey(request.Message.Key())
	version, err := b.negotiate(ctx, key, request.Oldest, request.Newest)
	if err != nil {
		return nil, err
	}
	request.Message.SetVersion(version)
	buffer := request.Buffer
	if buffer == nil {
		buffer = new([]byte)
	}
	id := b.correlation.Add(1)
	encoded := b.formatter.AppendRequest((*buffer)[:0], request.Message, id)
	*buffer = encoded
	response := request.Message.ResponseKind()

	_, err = b.exchange(ctx, key, request.Wait, func(l link) (any, error) {
		if _, err := l.conn.Write(encoded); err != nil {
			return nil, err
		}
		body, err := readReply(l, id)
		if err != nil {
			return nil, err
		}
		if response.IsFlexible() {
			header := kbin.Reader{Src: body}
			kmsg.SkipTags(&header)
			body = header.Src
		}
		if err := response.ReadFrom(body); err != nil {
			return nil, err
		}
		l.lane.throttle(ThrottleTime(response))
		return nil, nil
	})
	if err != nil {
		return nil, err
	}
	return response, nil
}

func (b *Broker) negotiate(ctx context.Context, key protocol.ApiKey, oldest, newest int16) (int16, error) {
	versions := b.versions.Load()
	if versions == nil {
		var err error
		if versions, err = Call[*apiversions.Response](ctx, b, 0, new(apiversions.Request)); err != nil {
			return 0, err
		}
		if err := CodeError(versions.ErrorCode); err != nil {
			return 0, fmt.Errorf("broker %s: %w", b.address, err)
		}
		b.versions.Store(versions)
	}
	for _, api := range versions.ApiKeys {
		version := min(newest, api.MaxVersion)
		if api.ApiKey == int16(key) && version >= max(oldest, api.MinVersion) {
			return version, nil
		}
	}
	b.versions.Store(nil)
	return 0, fmt.Errorf("broker %s knows none of the versions %d to %d of %v; %w",
		b.address, oldest, newest, key, ErrTooOld)
}

// readReply returns what follows the correlation ID.
func readReply(l link, id int32) ([]byte, error) {
	var head [8]byte
	if _, err := io.ReadFull(l.conn, head[:]); err != nil {
		return nil, err
	}
	if got := int32(binary.BigEndian.Uint32(head[4:])); got != id {
		return nil, fmt.Errorf("request %d got the reply to request %d", id, got)
	}
	size := binary.BigEndian.Uint32(head[:])
	if size < 4 || size > maxReplyBytes {
		return nil, fmt.Errorf("a reply has %d bytes; the limit is %d", size, maxReplyBytes)
	}
	body := make([]byte, size-4)
	for piece := range slices.Chunk(body, 256<<10) {
		l.progress() // a slow link is not a stalled one
		if _, err := io.ReadFull(l.conn, piece); err != nil {
			return nil, err
		}
	}
	return body, nil
}
