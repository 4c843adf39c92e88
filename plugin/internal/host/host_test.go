package host

import (
	"errors"
	"slices"
	"testing"

	"github.com/coredns/caddy"
)

func TestAThingIsClosedWithItsLastUser(t *testing.T) {
	var opened, closed []string
	things := Shared[string]{Close: func(name string) { closed = append(closed, name) }}
	use := func(name string, fault error) (stop func()) {
		u := new(user)
		_, err := things.acquire(func(other string) bool { return other == name }, func() (string, error) {
			opened = append(opened, name)
			return name, fault
		}, u)
		if !errors.Is(err, fault) {
			t.Errorf("%s: got %v, want %v", name, err, fault)
		}
		return func() { things.release(func(other *user) bool { return other == u }) }
	}
	stopOld, stopOther := use("kept", nil), use("dropped", nil)
	stopNew := use("kept", nil)
	use("broken", errors.New("no"))
	stopOld()
	stopOther()
	if !slices.Equal(things.All(), []string{"kept"}) {
		t.Errorf("after a reload, %v are open", things.All())
	}
	stopNew()
	if !slices.Equal(opened, []string{"kept", "dropped", "broken"}) || !slices.Equal(closed, []string{"dropped", "kept"}) {
		t.Errorf("opened %v, and closed %v", opened, closed)
	}
}

func TestTheCorefileNamesTheStateDirectoryBeforeTheEnvironment(t *testing.T) {
	c := caddy.NewTestController("dns", "")
	t.Setenv("STATE_DIRECTORY", "")
	t.Setenv("XDG_STATE_HOME", "/xdg")
	got := []string{StateDir(c)}
	t.Setenv("STATE_DIRECTORY", "/unit:/second")
	got = append(got, StateDir(c))
	SetStateDir(c, "/named")
	got = append(got, StateDir(c))
	if want := []string{"/xdg/activedns", "/unit", "/named"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestGroupsShareAWayOutOnlyWithinADirective(t *testing.T) {
	c := caddy.NewTestController("dns", "")
	AddWayOut(c, []string{"dorms", "guests"})
	AddWayOut(c, []string{"labs"})
	AddWayOut(c, nil)
	way := func(group string) int { return WayOut(c, 0, group) }
	if way("dorms") != way("guests") || way("dorms") == way("labs") || way("labs") == way("staff") || way("staff") != way("") {
		t.Errorf("the ways out are %d %d %d %d %d", way("dorms"), way("guests"), way("labs"), way("staff"), way(""))
	}
}
