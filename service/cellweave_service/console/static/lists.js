// The rollout, stale APs, jobs and the audit log.

import { $, empty, fill, h, link, more, pill, table } from "./dom.js";
import * as format from "./format.js";

const MOST_ROWS = 100;
const JOB_TONES = { succeeded: "good", failed: "bad", running: "warn" };
const OUTCOMES = { publish: "Published", hold: "Held", keep: "Not published" };

export function showRollout(rollout, now) {
  if (!rollout) return fill($("rollout"), empty("No plan has gone out yet."));
  const part = (tone, aps) => h("i", { className: tone, style: { width: `${(100 * aps) / (rollout.aps || 1)}%` } });
  const waiting = [
    ...rollout.rejections.map(({ ap, reason }) => [ap, "rejected", "bad", reason]),
    ...rollout.unfetched_aps.map((ap) => [ap, "not fetched", "warn"]),
    ...rollout.unacknowledged_aps.map((ap) => [ap, "no answer", "muted"]),
  ];
  const expired = Date.parse(rollout.expires_at) < Date.parse(now);
  fill(
    $("rollout"),
    h("p", expired ? "bad" : "muted",
      `Plan ${format.planName(rollout.plan_id)} went out at ${format.when(rollout.published_at)} and `,
      `${expired ? "expired" : "expires"} at ${format.when(rollout.expires_at)}.`),
    h("div", "bar", part("good", rollout.applied), part("bad", rollout.rejected)),
    table(
      ["AP", "State", "Reason"],
      waiting.slice(0, MOST_ROWS).map(([ap, state, tone, reason]) => [link("ap", ap), pill(state, tone), reason]),
      rollout.aps ? "Every AP has applied it." : "It has no part for any AP.",
    ),
    more(MOST_ROWS, waiting.length),
  );
}

export function showStale(aps) {
  const silent = aps.filter((ap) => ap.state !== "fresh").sort((a, b) => a.age_s - b.age_s);
  const rows = silent.slice(0, MOST_ROWS).map((ap) => [
    link("ap", ap.id), pill(ap.state, ap.state === "stale" ? "warn" : "bad"), format.when(ap.last_seen_at), ap.users,
  ]);
  const none = aps.length ? "None. Every AP reports on time." : "No AP has reported yet.";
  fill($("stale"), table(["AP", "State", "Last report", "Users"], rows, none), more(MOST_ROWS, silent.length));
}

export function outcome({ error, decision, dry_run, state, progress }) {
  if (decision) return `${OUTCOMES[decision.action]}: ${decision.detail}`;
  if (state === "running" && progress) return `${progress.stage}, ${format.percent(progress.fraction)}`;
  return error ?? (dry_run ? "Dry run" : "");
}

export function showJobs(jobs) {
  const rows = jobs.map((job) => [
    format.when(job.created_at), pill(job.state, JOB_TONES[job.state]), job.trigger, outcome(job),
  ]);
  fill($("jobs"), table(["Time", "State", "Trigger", "Outcome"], rows, "No jobs yet."));
}

export const actor = (act) => act.token_name ?? `token ${act.token_id}`;

export function showAudit(entries) {
  const fields = (names) => (names.length > 3 ? `${names.length} fields` : names.join(", "));
  const detail = ({ plan_id, target, changes, forced, reason }) =>
    [plan_id && `plan ${format.planName(plan_id)}`, target, fields(Object.keys(changes ?? {})), forced && "forced", reason]
      .filter(Boolean).join(" · ");
  const rows = entries.map((act) => [format.when(act.at), pill(act.action), actor(act), detail(act)]);
  fill($("audit"), table(["Time", "Act", "By", "Detail"], rows, "No operator has acted yet."));
}
