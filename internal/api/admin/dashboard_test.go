//go:build browser

package admin

import (
	"fmt"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/enrichd/enrichd/internal/api/status"
)

const hotBytes = "[data-setting=hot_bytes] "

func TestDashboardSteersThePipeline(t *testing.T) {
	const markup = `<img src="/from-a-letter.png"><b id="injected">bold</b>`
	f := newFake()
	for i := range 9 {
		f.addLetter("no_match", fmt.Sprint("sale ", i))
	}
	f.addLetter("malformed", markup)
	c := serve(t, f, Options{Token: testToken})
	b := openTab(t, c.server.URL)

	b.typeInto("#token", testToken+kb.Enter)
	b.sees("#state", "Running")
	b.sees(".bottleneck", "commit")
	b.await(`!document.querySelector(".joins").checkVisibility()`)
	b.sees(".trend", "predicted under backlog 100K/s")
	b.sees(".decisions", "the first measurements")
	b.await(`document.querySelector(".curve .line") !== null && document.querySelector(".curve .mark") !== null`)
	const trendPoints = `document.querySelector(".trend .line").getAttribute("d").split("L").length`
	b.await(trendPoints + " === 3") // two of the history, and the present
	b.typeInto(".trend .plot", kb.ArrowLeft)
	b.sees(".readout", "records/s: 90K")

	// Polls arrive between the keystrokes.
	b.typeInto(hotBytes+"input", "16M")
	f.with(func() { f.status.Warnings = []string{markup} })
	b.sees(".notice", markup)
	b.do(chromedp.KeyEvent("iB"))
	b.click(".predict")
	b.sees(".pins", "Expect 123K/s and 50% hits with cache 16 MiB")
	b.typeInto(hotBytes+"input", kb.Enter)
	b.sees(hotBytes+".badge", "pinned")
	got := f.Status().Lookups[0].Tuning
	if got.HotBytes != 16<<20 || !slices.Equal(got.Pinned, []string{"hot_bytes"}) {
		t.Errorf("after pinning: %+v", got)
	}
	b.click(hotBytes + ".free")
	b.sees(hotBytes+".badge", "auto")
	b.click(".invalidate")
	b.sees(".lookup", "Emptied at")

	b.click("#pause")
	b.sees("#state", "Paused")
	b.click("#pause")
	b.sees("#state", "Running")

	b.click(".letters summary")
	b.sees(".letters pre", markup)
	b.await(`document.querySelector("#injected, main img") === null`)
	b.click("#older")
	b.sees(".letters", "sale 0")
	b.typeInto("#reason", "m")
	b.await(`[...document.querySelectorAll(".letters .badge")].map((e) => e.textContent).join() === "malformed"`)

	b.do(chromedp.EmulateViewport(360, 740), chromedp.Reload())
	b.sees(".letters", "sale 8")
	b.await(`document.documentElement.scrollWidth <= 360 && localStorage.length === 0 && document.cookie === ""`)
	b.wantConsole()
	b.wantRequestsOnlyTo(c.server.URL)
}

func TestDashboardShowsWhatGoesWrong(t *testing.T) {
	f := newFake()
	c := serve(t, f, Options{Token: testToken})
	b := openTab(t, c.server.URL)

	b.typeInto("#token", "wrong"+kb.Enter)
	b.sees(".login", "That token was refused.")
	b.typeInto("#token", testToken+kb.Enter)
	b.typeInto(hotBytes+"input", "lots"+kb.Enter)
	b.sees(".pins .failed", "hot_bytes: not a size")
	b.sees(".letters[data-empty]", "")
	b.wantConsole("401", "422")

	// Polls are counted in the page, where one that was under way when the tab was hidden cannot be taken for a new
	// one. A page's timers fire in order, so once this one has, a timer for the next poll would have too.
	const setHidden = `Object.defineProperty(document, "hidden", {value: %t, configurable: true})
		.dispatchEvent(new Event("visibilitychange"))`
	const countPolls = `{
		const realFetch = window.fetch;
		let polls = 0;
		window.fetch = (url, options) => {
			if (url.endsWith("/status")) polls++;
			return realFetch(url, options);
		};
		setTimeout(() => { window.pollsWhileHidden = polls; }, 2000);
	}`
	b.await(countPolls + fmt.Sprintf(setHidden, true))
	f.with(func() {
		f.status.Ready = false
		f.status.Outages = []string{"Kafka: no broker answers"}
	})
	b.await(`window.pollsWhileHidden === 0`)
	b.await(fmt.Sprintf(setHidden, false))
	b.sees(".notice", "no broker answers")
	b.sees("#state", "Waiting")

	c.server.Close()
	b.sees(".connection", "No connection to enrichd")
	b.sees("#state", "Disconnected")
}

func TestDashboardDrawsABranchForEachOutput(t *testing.T) {
	f := newFake()
	f.status.Outputs = []status.Output{
		{Name: "dw.orders", Kind: "table", Destination: "dw.orders", Rows: 1200},
		{Name: "lines", Kind: "topic", Destination: "order-lines", Rows: 6000},
	}
	own := status.Stage{Name: "unnest line", Kind: "unnest", Output: "lines", Busy: .25}
	f.status.Stages = append(f.status.Stages, own)
	b := openTab(t, serve(t, f, Options{}).server.URL)

	b.sees(".branch:first-child", "dw.orderstable1,200 rows")
	b.sees(".branch:last-child .unnest", "25% busy")
	b.sees(".branch:last-child .output", "linestopic order-lines6,000 rows")
	b.await(`document.querySelectorAll(".stage.unnest").length === 1`)
}

func TestDashboardShowsAndSteersStreamJoins(t *testing.T) {
	f := newFake().withJoins()
	b := openTab(t, serve(t, f, Options{}).server.URL)

	b.sees(".stage.join", "50% busy")
	b.sees(".memory tr", "joins25%16 MiB12 MiB")
	b.sees(".joins > header", "12 MiB of 16 MiB")
	b.sees("[data-operator=payment] .badge", "blocked")
	for _, text := range []string{
		"disk merge", "11 MiB in memory", "40 MiB on disk", "9 runs, 4 merges",
		"1,000 results", "from disk 30%", "unmatched 10%",
	} {
		b.sees("[data-operator=parcel]", text)
	}
	b.sees("[data-stream=payment]", "90 spayments / 32") // behind, held back by, idle
	b.sees("[data-stream=parcel]", "none yet")
	const memberRows = `[...document.querySelectorAll(".members tbody tr")]
		.map((e) => e.innerText.replace(/\s+/g, " ")).join("|")`
	const wantRows = "etl1-41-0a1b this instance 0 12 MiB of 13 MiB 40 MiB 10 90K/s 70|" +
		"etl2-7-99f0 1 2 4 MiB of 13 MiB 0 B 225 4K/s 1,200|" +
		"etl3-7-c4d2 stands by 0 B of 13 MiB 0 B – 0/s 0"
	b.await(fmt.Sprintf("%s === %q", memberRows, wantRows))
	b.sees("[data-stream=parcel] .badge", "slowest")

	b.typeInto("[data-setting=flush_policy] select", "p")
	b.click("[data-setting=flush_policy] button")
	b.sees("[data-setting=flush_policy] b", "productivity")
	b.typeInto("[data-setting=flush_at] input", "1"+kb.Enter)
	b.sees("[data-setting=flush_at] b", "1%")
	b.typeInto("[data-setting=flush_at] input", "75"+kb.Enter)
	b.sees("[data-setting=flush_at] b", "75%")
	b.typeInto("[data-setting=flush_size] input", "half"+kb.Enter)
	b.sees(".join-settings .failed", "flush_size: must be a share")
	if got := f.Status().Joins; got.FlushPolicy != "productivity" || got.FlushAt != "75%" || got.FlushSize != "5%" {
		t.Errorf("the settings became %+v", got.JoinTuning)
	}

	b.do(chromedp.EmulateViewport(360, 740))
	b.await(`document.documentElement.scrollWidth <= 360`)
	change := func(edit func(*status.Joins)) {
		f.with(func() {
			f.status.Joins = new(*f.status.Joins)
			edit(f.status.Joins)
		})
	}
	change(func(j *status.Joins) { j.Replaying = true })
	b.sees(".joins > header .badge", "replaying")
	change(func(j *status.Joins) {
		j.Tasks = 0
		j.Operators = nil
		j.Streams = []status.Stream{{Name: "sale"}}
	})
	b.sees(".joins > header .badge", "standing by")
	b.await(`document.querySelector(".operator") === null && !/NaN|undefined/.test(document.body.innerText)`)
	b.wantConsole("422")
}

func TestDashboardReplaysInSeveralRequests(t *testing.T) {
	f := newFake()
	f.replayStep = 2
	for _, reason := range []string{"late", "no_match", "no_match", "rejected", "malformed"} {
		f.addLetter(reason, "{}")
	}
	f.letters[4].Headers = ""
	b := openTab(t, serve(t, f, Options{}).server.URL)
	b.sees(".letters", "malformed")
	b.click("#replay")
	b.click("dialog .confirm")
	b.sees(".dead-letters .outcome", "Replayed 4. What fails again comes back as a new dead letter. Skipped 1:")
	b.await(`document.querySelectorAll(".letters summary").length === 1`)
	b.click(".letters summary")
	b.sees(".letters dd", "Too large to show")
	b.wantConsole()
}

func TestDashboardReplaysOnlyWhatIsConfirmed(t *testing.T) {
	f := newFake()
	for i, reason := range []string{"late", "no_match", "no_match", "rejected", "malformed"} {
		f.addLetter(reason, fmt.Sprint("sale ", i+1))
	}
	b := openTab(t, serve(t, f, Options{}).server.URL)
	lists := func(reasons string) {
		t.Helper()
		const listed = `[...document.querySelectorAll(".letters .badge")].map((e) => e.textContent).join()`
		b.await(fmt.Sprintf("%s === %q", listed, reasons))
	}

	lists("malformed,rejected,no_match,no_match,late")
	b.click("#replay")
	b.sees("dialog", "Replay all dead letters of this pipeline?")
	b.do(chromedp.KeyEvent(kb.Enter)) // Cancel has the focus

	b.click(".letters summary")
	b.click(".letters [open] .replay")
	b.sees("dialog", "Replay dead letter 5?")
	b.click("dialog .confirm")
	b.sees(".dead-letters .outcome", "Replayed 1.")
	lists("rejected,no_match,no_match,late")

	b.typeInto("#reason", "n")
	lists("no_match,no_match")
	b.click("#replay")
	b.sees("dialog", "with the reason no_match?")
	b.click("dialog .confirm")
	lists("")
	b.sees(".top .figures div", "Waiting3")

	b.typeInto("#reason", kb.Home)
	lists("rejected,late")
	b.click("#replay")
	b.click("dialog .confirm")
	b.sees(".dead-letters .outcome", "Skipped 1")
	lists("late")
	b.wantConsole()
}
