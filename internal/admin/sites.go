package admin

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

var errWhichSite = errors.New("this server has several sites; choose one with --site")

// api holds what one request works with.
type api struct {
	Backend
	// sites is the one that the request has chosen, or else all. site is the first of them.
	sites  []*Site
	site   *Site
	chosen bool
}

// withSites reads the parameter that every route takes.
func withSites(backend Backend, serve func(api, http.ResponseWriter, *http.Request)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		a, name := api{Backend: backend, sites: backend.Sites()}, r.URL.Query().Get("site")
		if len(a.sites) == 0 {
			fail(w, http.StatusServiceUnavailable, errStopping)
			return
		}
		if name != "" {
			chosen := a.named(name)
			if chosen == nil {
				fail(w, http.StatusBadRequest, fmt.Errorf("there is no site %.80q; this server has %s", name, strings.Join(namesOf(a.sites), ", ")))
				return
			}
			a.sites, a.chosen = []*Site{chosen}, true
		}
		a.site = a.sites[0]
		serve(a, w, r)
	}
}

func (a api) named(name string) *Site {
	all := a.Sites()
	if i := slices.IndexFunc(all, func(s *Site) bool { return s.Name() == name }); i >= 0 {
		return all[i]
	}
	return nil
}

// SiteOf returns the site under which a group's queries count. If it has none, that is the first.
func SiteOf(sites []*Site, group string) *Site {
	rest := sites[0]
	for _, site := range sites {
		if slices.Contains(site.Groups, group) {
			return site
		}
		if site.Groups == nil {
			rest = site
		}
	}
	return rest
}

func namesOf(sites []*Site) (names []string) {
	for _, site := range sites {
		names = append(names, site.Name())
	}
	return names
}

// several reports whether the server has more than one site. With one, replies name none.
func (a api) several() bool { return len(a.Sites()) > 1 }

// label is a site's name where there are several.
func (a api) label(s *Site) string {
	if a.several() {
		return s.Name()
	}
	return ""
}

// about begins a sentence with its site, where there are several.
func (a api) about(s *Site, sentence string) string {
	if a.several() {
		return "Site " + s.Name() + ": " + sentence
	}
	return sentence
}
