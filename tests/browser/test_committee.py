"""A whole BOIN trial, with a statistician, a coordinator and an investigator each in their own browser."""

from playwright.sync_api import expect

from tests.browser.steps import cohort, enter_cohort, sign, sign_for_holds, verdict


def test_entry_approval_override_late_dlt_amendment_and_closing(live_site, open_page):
    trial = live_site.trial(code="COMMITTEE", approval="second_person")
    statistician = open_page(live_site, trial.statistician)
    coordinator = open_page(live_site, trial.member("data_entry"))
    investigator = open_page(live_site, trial.member("investigator"))

    def approve():
        sign_for_holds(investigator, trial.code)

    approve()
    enter_cohort(coordinator, trial.code, cohort("A", "NNN"))
    expect(verdict(coordinator)).to_contain_text("Proposal, not yet decided")

    investigator.goto(f"{trial.path}/decision")
    investigator.get_by_label("Override: treat at another dose").check()
    investigator.get_by_label("Drug A (mg)").select_option("40")
    investigator.get_by_label("Reason").fill("Exposure far below the active range")
    sign(investigator)
    expect(investigator.get_by_role("alert")).to_contain_text("40 mg is above the recommended dose")
    investigator.get_by_label("I know that this dose is above").check()
    sign(investigator)
    expect(verdict(investigator)).to_contain_text("Decided dose, by override")

    coordinator.goto(f"{trial.path}/patients/A2")
    coordinator.get_by_label("DLT", exact=True).select_option("Yes")
    coordinator.get_by_label("Reason", exact=True).first.fill("Late grade 4 neutropenia")
    coordinator.get_by_role("button", name="Save", exact=True).click()
    coordinator.goto(trial.path)
    expect(verdict(coordinator)).to_contain_text("Review needed")
    approve()
    enter_cohort(coordinator, trial.code, cohort("B", "NNN"))

    statistician.goto(f"{trial.path}/amendment/new")
    statistician.get_by_label("Doses", exact=True).fill("10, 15, 20, 40")
    statistician.get_by_label("Sample size").fill("9")
    statistician.get_by_label("Why the design is amended").fill("A smaller step after the late DLT")
    statistician.get_by_role("button", name="Propose").click()
    expect(statistician.get_by_text("Not in force")).to_be_visible()
    investigator.goto(f"{trial.path}/amendment")
    sign(investigator, "Sign the amendment")
    approve()
    expect(verdict(investigator)).to_contain_text("15 mg")
    enter_cohort(coordinator, trial.code, cohort("C", "NTN"))

    investigator.goto(trial.path)
    investigator.get_by_role("link", name="Ready to close").click()
    sign(investigator, "Sign and close")
    expect(verdict(investigator)).to_contain_text("Final dose")
    expect(verdict(investigator)).to_contain_text("15 mg")
    assert [patient["deviations"] for patient in trial.get("/patients")["items"]] == [[]] * 9
    investigator.goto(f"{trial.path}/audit")
    investigator.get_by_role("button", name="Verify").click()
    expect(verdict(investigator)).to_contain_text("Verified")


def test_the_list_of_trials_left_open_drops_a_dose_that_is_held(live_site, open_page):
    trial = live_site.trial(code="LEFT-OPEN")
    page = open_page(live_site, trial.statistician)
    page.goto("/")
    expect(page.locator("#trials")).to_contain_text("10 mg")
    trial.treat("3?")
    page.evaluate("window.dispatchEvent(new Event('focus'))")
    expect(page.locator("#trials")).to_contain_text("Do not dose")
