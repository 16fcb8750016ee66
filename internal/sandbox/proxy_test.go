package sandbox

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

// echoProxy returns a proxy to a server that sends back what it gets.
func echoProxy(t *testing.T) *Proxy {
	t.Helper()
	server, err := net.Listen("tcp", loopbackAddr(0))
	check(t, err)
	t.Cleanup(func() { server.Close() })
	go func() {
		for {
			conn, err := server.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn) // until it is cut
			}()
		}
	}()
	proxy, err := StartProxy(server.Addr().String())
	check(t, err)
	t.Cleanup(proxy.Close)
	return proxy
}

func dial(t *testing.T, p *Proxy) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", p.Addr())
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	return conn.(*net.TCPConn)
}

func roundTrip(conn net.Conn) error {
	if _, err := conn.Write([]byte{1}); err != nil {
		return err
	}
	_, err := conn.Read(make([]byte, 1))
	return err
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if err := roundTrip(conn); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the connection is still open: %v", err)
	}
}

func TestDelayLeavesTheBandwidth(t *testing.T) {
	const delay, chunks = 100 * time.Millisecond, 128
	proxy := echoProxy(t)
	proxy.SetDelay(delay)
	conn := dial(t, proxy)
	sent := make([]byte, chunks*chunkBytes)
	rand.Read(sent)

	began := time.Now()
	_, err := conn.Write(sent)
	check(t, err)
	check(t, conn.CloseWrite())
	got, err := io.ReadAll(conn)
	check(t, err)
	if took := time.Since(began); took < 2*delay || took > chunks*delay/4 {
		t.Errorf("the round trip took %v with a delay of %v", took, delay)
	}
	if !bytes.Equal(got, sent) {
		t.Errorf("the %d bytes that came back differ from the %d sent", len(got), len(sent))
	}
}

func TestRefuseCutAndAccept(t *testing.T) {
	proxy := echoProxy(t)
	old := dial(t, proxy)
	check(t, roundTrip(old))

	proxy.Refuse()
	wantClosed(t, dial(t, proxy))
	check(t, roundTrip(old))

	proxy.Cut()
	wantClosed(t, old)

	proxy.Accept()
	check(t, roundTrip(dial(t, proxy)))
}

func TestStallLosesNothing(t *testing.T) {
	proxy := echoProxy(t)
	conn := dial(t, proxy)
	proxy.Stall()
	check(t, conn.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	if err := roundTrip(conn); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("during a stall: %v", err)
	}
	for !proxy.Holding() {
		time.Sleep(time.Millisecond)
	}

	proxy.Release()
	check(t, conn.SetReadDeadline(time.Now().Add(30*time.Second)))
	_, err := conn.Read(make([]byte, 1))
	check(t, err)
	if proxy.Holding() || proxy.Connections() != 1 {
		t.Errorf("after the release: holding %v, %d connections", proxy.Holding(), proxy.Connections())
	}

	proxy.Stall()
	_, err = conn.Write([]byte{1})
	check(t, err)
	proxy.Close() // must not wait for a release
	wantClosed(t, conn)
}

func TestCommitHappensThoughItsReplyIsDropped(t *testing.T) {
	pg := mustStartPostgres(t)
	check(t, pg.exec(t.Context(), "CREATE TABLE t (n int)"))
	proxy, url, err := ProxyPostgres(pg.URL())
	check(t, err)
	defer proxy.Close()
	fault := proxy.DropReply("commit\x00")

	for attempt, wantLost := range []bool{true, false} {
		tx, err := connect(t, url).Begin(t.Context())
		check(t, err)
		_, err = tx.Exec(t.Context(), "INSERT INTO t VALUES (1)")
		check(t, err)
		if attempt == 0 && fault.Fired() {
			t.Fatal("the fault fired before its trigger")
		}
		if err := tx.Commit(t.Context()); (err != nil) != wantLost || !fault.Fired() {
			t.Fatalf("commit %d: err = %v, fired = %v", attempt, err, fault.Fired())
		}
	}
	if got := queryText(t, pg.URL(), "SELECT count(*)::text FROM t"); got != "2" {
		t.Errorf("%s rows were committed, want 2", got)
	}
}

func TestProxyTargetIsALoopbackAddress(t *testing.T) {
	for _, target := range []string{"", "127.0.0.1", ":5432", "no address"} {
		if _, err := StartProxy(target); err == nil {
			t.Errorf("StartProxy accepted %q", target)
		}
	}
}

func TestRedirectMovesOnlyNewConnections(t *testing.T) {
	proxy := echoProxy(t)
	second := echoProxy(t)
	old := dial(t, proxy)
	check(t, roundTrip(old))
	check(t, proxy.Redirect(second.Addr()))
	check(t, roundTrip(old))
	check(t, roundTrip(dial(t, proxy)))
	if n := second.Connections(); n != 1 {
		t.Errorf("the new target has %d connections, want 1", n)
	}
}
