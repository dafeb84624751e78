// Setting stations, satellites and areas aside, and taking them back.

import { send } from "./api.js";
import { byId, element, say } from "./dom.js";
import { dateTime } from "./format.js";
import { t } from "./language.js";
import { Table } from "./table.js";

const KINDS = { station: t`Station`, satellite: t`Satellite`, area: t`Area` };
const EXAMPLES = { station: "", satellite: "G05", area: t`west,south,east,north` };

export class Actions {
  #restrictions = [];
  #lifting = null;
  #table;
  #fields = byId("action-form").elements;

  constructor(onDone) {
    this.#table = new Table(byId("restrictions"), [
      { title: t`What`, cell: (row) => [element("span", { class: "note" }, `${KINDS[row.kind]} `), row.subject] },
      { title: t`Reason`, cell: (row) => [row.reason] },
      { title: t`Since`, cell: (row) => [dateTime(row.since_gps_s)] },
      { title: t`Until`, cell: (row) => [row.until_gps_s ? dateTime(row.until_gps_s) : t`it is taken back`] },
      { title: "", cell: (row) => [this.#button(row.kind, row.subject, row)] },
    ]);
    byId("restrict").addEventListener("click", () => this.#open("area", ""));
    byId("action-cancel").addEventListener("click", () => byId("action").close());
    this.#fields.kind.addEventListener("change", ({ target }) => (this.#fields.subject.placeholder = EXAMPLES[target.value]));
    byId("action-form").addEventListener("submit", async (event) => {
      event.preventDefault();
      if (await this.#submit()) onDone();
    });
  }

  show(restrictions) {
    this.#restrictions = restrictions;
    byId("restrictions-note").hidden = restrictions.length > 0;
    this.#table.show(restrictions);
  }

  // The cell of a station's or a satellite's row.
  cell(kind, subject) {
    return [this.#button(kind, subject, this.#restrictions.find((one) => one.kind === kind && one.subject === subject))];
  }

  #button(kind, subject, restriction) {
    const label = restriction ? t`Take back` : t`Set aside`;
    const button = element("button", { type: "button", "aria-label": `${label}: ${subject}` }, label);
    button.addEventListener("click", () => this.#open(kind, subject, restriction));
    return button;
  }

  #open(kind, subject, lifting = null) {
    const fields = this.#fields;
    this.#lifting = lifting;
    byId("action-form").reset();
    Object.assign(fields.kind, { value: kind, disabled: Boolean(subject) });
    Object.assign(fields.subject, { value: subject, readOnly: Boolean(subject), placeholder: EXAMPLES[kind] });
    fields.reason.required = !lifting;
    fields.duration.parentElement.hidden = Boolean(lifting);
    byId("action-title").textContent = byId("action-submit").textContent = lifting ? t`Take back` : t`Set aside`;
    byId("action-note").textContent = lifting
      ? t`A station or an area returns with the next update, and a satellite once it is monitored again.`
      : t`Users are told within seconds, and may see the reason.`;
    say(byId("action-problem"));
    byId("action").showModal();
    (subject ? fields.reason : fields.subject).focus();
  }

  async #submit() {
    const { kind, subject, reason, duration } = this.#fields;
    const asked = { kind: kind.value, subject: subject.value, reason: reason.value };
    byId("action-submit").disabled = true;
    try {
      if (this.#lifting) await send("DELETE", `v1/restrictions/${this.#lifting.id}`, { reason: reason.value });
      else await send("POST", "v1/restrictions", {}, { ...asked, duration_s: Number(duration.value) || null });
      byId("action").close();
      return true;
    } catch (error) {
      say(byId("action-problem"), error.message);
      return false;
    } finally {
      byId("action-submit").disabled = false;
    }
  }
}
