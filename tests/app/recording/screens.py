"""A form on a page, filled in and posted as a browser without JavaScript would."""

from html.parser import HTMLParser


class Screen(HTMLParser):
    """`values` is what the page's form with this `action` ending would send."""

    def __init__(self, person, response, action):
        super().__init__()
        self.person, self.response, self.text, self.action = person, response, response.text, action
        self.values, self.names, self.invalid, self.ids, self.links = {}, set(), set(), set(), set()
        self._inside, self._control, self._forms = False, None, 0
        self.feed(response.text)

    @classmethod
    def at(cls, person, path):
        response = person.web.get(path)
        assert response.status_code == 200, response.text
        return cls(person, response, path)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.ids.add(given.get("id"))
        if given.get("href", "").startswith("#"):
            self.links.add(given["href"][1:])
        if tag == "form":
            self._inside = given["action"] == self.action and not self._forms
            self._forms += self._inside
        if not self._inside:
            return
        if tag in ("input", "select", "textarea"):
            name = given["name"]
            self.names.add(name)
            self._control = name if tag != "input" else None
            if "aria-invalid" in given:
                self.invalid.add(name)
            if given.get("type") == "checkbox":
                self.values |= {name: "on"} if "checked" in given else {}
            elif tag != "select":
                self.values[name] = given.get("value") or ""
        if tag == "option" and ("selected" in given or self._control not in self.values):
            self.values[self._control] = given["value"] or ""

    def handle_data(self, data):
        if self._control and self.lasttag == "textarea":
            self.values[self._control] += "\r\n".join(data.splitlines())

    def handle_endtag(self, tag):
        self._control = None if tag in ("textarea", "select") else self._control

    def column(self, field):
        return [value for name, value in self.values.items() if name.partition("-")[2] == field]

    def post(self, *rows, press="save"):
        """Type into the rows in order; None unticks a box."""
        typed = {f"p{n}-{name}": value for n, row in enumerate(rows) for name, value in row.items()}
        assert typed.keys() <= self.names, "The page has no such field"
        data = {name: value for name, value in (self.values | typed).items() if value is not None}
        after = Screen(
            self.person, self.person.web.post(self.action, data=data | {"action": press}), self.action
        )
        assert after.links <= after.ids, "An error points at nothing"
        return after

    def save(self, *rows):
        after = self.post(*rows)
        assert after.response.status_code == 200, after.text[after.text.find('role="alert"') :][:800]
        return after
