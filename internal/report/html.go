package report

import (
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
)

//go:embed page.html
var page string

// WriteHTML writes the report as a page.
func (d Document) WriteHTML(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{"image": image}).Parse(page)
	if err != nil {
		return err
	}
	return t.Execute(w, d)
}

// image embeds a plot as a picture, in which a browser runs nothing.
func image(p Plot) (template.URL, error) {
	svg, err := p.SVG()
	return template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg)), err
}
