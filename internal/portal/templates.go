package portal

import (
	"bytes"
	"fmt"
	"html/template"
	"net/http"
	"sync"
)

// menuEntryOfPage lists every page, with the entry of the menu that is marked while the page is shown.
// The page "x" is the file pages/x.html. It defines the template "main", which pages/layout.html includes.
var menuEntryOfPage = map[string]string{
	"ask":       "Ask",
	"editor":    "Ask",
	"offers":    "Ask",
	"jobs":      "Jobs",
	"job":       "Jobs",
	"files":     "Files",
	"workflows": "Workflows",
	"workflow":  "Workflows",
	"compose":   "Workflows",
	"capacity":  "Capacity",
	"registry":  "Registry",
	"status":    "Status",
	"signin":    "",
	"problem":   "",
}

// pageTemplates returns the templates of each page. They are parsed on first use, to save memory if nobody opens the portal.
var pageTemplates = sync.OnceValue(func() map[string]*template.Template {
	templates := map[string]*template.Template{}
	for page := range menuEntryOfPage {
		empty := template.New("").Funcs(templateFuncs)
		templates[page] = template.Must(empty.ParseFS(assets, "pages/layout.html", "pages/"+page+".html"))
	}
	return templates
})

// view is the value that every page's template gets.
type view struct {
	Title string
	// MenuEntry is the entry of the menu that is marked as the current one. It is empty if none is.
	MenuEntry   string
	PlannerName string
	// BaseURL is the planner's URL, and PortalURL is the URL below which the portal's routes are.
	BaseURL   string
	PortalURL string
	// CSRF is the token that every form must post back, to prove that it is not a forgery by another site.
	CSRF string
	// User is the name of the user who has signed in. It is empty if nobody has.
	User string
	// CanSignIn is true if the planner has sign-in at all.
	CanSignIn bool
	// Data is the page's own content, such as a jobPage.
	Data any
}

func (r *pageRequest) newView(page, title string, data any) view {
	user := ""
	if r.caller.User != nil {
		user = r.caller.User.Subject
	}
	return view{
		Title:       title,
		MenuEntry:   menuEntryOfPage[page],
		PlannerName: r.portal.Name,
		BaseURL:     r.caller.BaseURL,
		PortalURL:   r.portalURL(""),
		CSRF:        r.deriveSecret(csrfPurpose),
		User:        user,
		CanSignIn:   r.portal.API.SignIn != nil,
		Data:        data,
	}
}

// renderPage answers with a whole page.
func (r *pageRequest) renderPage(page, title string, data any) error {
	return r.render(http.StatusOK, page, "layout", r.newView(page, title, data))
}

// wantsStateOnly reports whether the request comes from portal.js, which polls for the part of a page that changes.
// That part is the page's template "state", and the script asks for it with the query parameter "part".
func (r *pageRequest) wantsStateOnly() bool { return r.URL.Query().Has("part") }

// renderState answers with only the template "state" of a page.
func (r *pageRequest) renderState(page string, data any) error {
	return r.render(http.StatusOK, page, "state", r.newView(page, "", data))
}

// render answers with one template of a page. If the template fails it writes nothing, so an error page can still be sent.
func (r *pageRequest) render(status int, page, templateName string, content view) error {
	var html bytes.Buffer
	if err := pageTemplates()[page].ExecuteTemplate(&html, templateName, content); err != nil {
		return fmt.Errorf("render page %s: %w", page, err)
	}

	r.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	r.w.WriteHeader(status)
	_, _ = html.WriteTo(r.w) // This fails only if the browser has gone.
	return nil
}
