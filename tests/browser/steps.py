"""What people do in the browser."""

from playwright.sync_api import expect

from tests.people import PASSWORD


def verdict(page):
    return page.locator(".verdict").first


def sign(page, button="Sign"):
    page.get_by_label("Your password").fill(PASSWORD)
    page.get_by_role("button", name=button, exact=True).click()


def create_and_activate(page, code):
    page.get_by_label("Code", exact=True).fill(code)
    page.get_by_label("Title").fill("A trial")
    page.get_by_role("button", name="Create the draft").click()
    page.get_by_role("button", name="Activate the trial").click()
    expect(page.get_by_text("The trial is active.")).to_be_visible()


def enter_cohort(page, code, patients):
    """Each patient maps the labels of fields to what is typed or chosen. Doses stay as prefilled unless given."""
    page.goto(f"/trials/{code}/cohort")
    rows = page.locator("section", has_text="Newly treated patients").locator("fieldset.patient")
    for index, patient in enumerate(patients):
        for label, value in patient.items():
            field = rows.nth(index).get_by_label(label, exact=True).first
            if value is True:
                field.check()
            elif field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(value)
    page.get_by_role("button", name="Save all").click()
    page.wait_for_url(f"**/trials/{code}")
    expect(verdict(page)).not_to_contain_text("Refitting")


def cohort(name, outcomes, **shared):
    words = {"N": "No", "T": "Yes", "?": "Pending"}
    return [{"Patient id": f"{name}{n}", "DLT": words[x], **shared} for n, x in enumerate(outcomes, 1)]


def sign_for_holds(page, code):
    page.goto(f"/trials/{code}")
    page.get_by_role("link", name="Review and sign").click()
    for tick in page.locator(".holds-to-tick input").all():
        tick.check()
    sign(page)
    expect(verdict(page)).to_contain_text("Decided dose")
