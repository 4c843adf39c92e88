package dashboard

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/table"
)

// importEvictions adds 300 of other names, which hide three older ones of a name that they all contain.
func (d demo) importEvictions(t *testing.T) {
	var lines strings.Builder
	for i := range 303 {
		e := table.Eviction{Time: time.Now().Add(time.Duration(i-400) * time.Minute), Name: "hidden.example", Addr: netip.MustParseAddr("192.0.2.1"), Reason: table.Expired}
		if i >= 3 {
			e.Name = fmt.Sprintf("n%d.hidden.example", i)
		}
		line, _ := json.Marshal(e)
		fmt.Fprintf(&lines, `{"format":2,"eviction":%s}`+"\n", line)
	}
	if _, err := (admin.Client{Addr: strings.TrimPrefix(d.origin, "http://")}).Import(t.Context(), strings.NewReader(lines.String())); err != nil {
		t.Fatal(err)
	}
}

func (d demo) evictions(t *testing.T) {
	d.importEvictions(t)
	b := signedIn(t, d.origin, d.token, "#/name?name=hidden.example")
	b.await("document.querySelectorAll('td .key.expired').length === 3")

	b.visit("#/evictions")
	b.write("[name=name]", "hidden.example")
	b.see("main", "303 found")
	if tile, legend := b.text(".figure"), b.text(".legend .expired"); tile != "303" || legend != "Expired 303" {
		t.Errorf("for 303 rows, the tile says %q and the chart %q", tile, legend)
	}
	b.click(".pager button:last-child")
	b.see(".pager", "51 to 100")
	run(b, chromedp.Reload())
	b.see(".pager", "51 to 100")

	b.give("td [data-command=evict]")
	b.see("td .badge", "Evicted")
	b.give("td [data-command=restore]")
	b.await("!document.querySelector('[data-command=restore]')")

	b.click(".title [data-command=evict]")
	b.write("#terms [name=address]", "203.0.113.0/24")
	b.write("#terms [name=note]", "a dear link\r")
	b.see("td", "a dear link")
	d.expect(t, `203\.0\.113\.0/24`, "status")
	b.give("[data-command=restore]")
	b.await("!document.querySelector('[data-command=restore]')")
}

func (d demo) times(t *testing.T) {
	b := signedIn(t, d.origin, d.token, "#/names")
	call(b, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Shanghai"})
	b.write("[name=q]", d.name+"/some/path?a=1")
	b.see("main", "1 found")

	b.visit("#/name?name=" + d.name)
	const history = "section:has([name=at]) "
	b.await("document.querySelectorAll(%q).length > 1", history+"tbody tr")
	shown := b.text(history + "time")
	b.set("[name=at]", strings.Replace(shown, " ", "T", 1))
	b.await("location.hash.includes('at=') && document.querySelector(%q).innerText === %q && document.querySelectorAll(%q).length === 1", history+"time", shown, history+"tbody tr")

	call(b, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "UTC"})
	run(b, chromedp.Reload())
	at, _ := time.Parse(time.DateTime, shown)
	b.see(history+"time", at.Add(-8*time.Hour).Format(time.DateTime))
	b.await("new Date(document.querySelector('[name=at]').value).getTime() === %d", at.Add(-8*time.Hour).UnixMilli())
}

func (d demo) overview(t *testing.T) {
	b := signedIn(t, d.proxy(t, http.NewServeMux(), func(*httputil.ProxyRequest) {}), d.token, "#/")
	b.await("(node => node && !getSelection().selectAllChildren(node))(document.querySelector('.tiles .soft'))")
	b.await("document.querySelector('.tiles').innerText !== %q && String(getSelection()) === 'Queries steered'", b.text(".tiles"))

	b.give("[data-command=pause]")
	b.see(".tiles", "Paused")
	b.await("!/Nothing has been measured|no name is steered/.test(document.querySelector('main').innerText)")
	b.visit("#/name?name=" + d.name)
	b.await("[...document.querySelectorAll('tr')].some(row => row.innerText.includes(\"the owner's\") && row.querySelector('b')?.innerText === 'Yes')")
	b.await("(row => row?.innerText.includes(\"Owner's answer\") && row.querySelector('.addr'))(document.querySelector('section:has([name=at]) tbody tr'))")
	b.give("#alerts [data-command=resume]")
	b.see("#state", "Steering")
}
