// Follow the monitor's news, and say so at once when there is none.

import { MARKS, setText } from "./look.js";
import { Sound } from "./sound.js";
import { STALE_SECONDS, Tile, addNotices } from "./tile.js";

const [RETRY_MS, GIVE_UP_MS, CHECK_MS, FRAME_MS] = [500, 5000, 200, 30];
const PRIORITIES = Object.keys(MARKS);

const part = (id) => document.getElementById(id);
const sound = new Sound(part("sound"), part("pause"));
const monitor = { run: "", stamp: 0, heard: 0, closing: false, refused: false, machine: "" };
let tiles = [];

/** Seconds that never run back, and that count a sleep of the device, as `performance` may not. */
const now = (() => {
  let [total, before] = [0, [performance.now(), Date.now()]];
  return () => {
    const clocks = [performance.now(), Date.now()];
    const [awake, wall] = [clocks[0] - before[0], clocks[1] - before[1]];
    total += wall > awake + 500 ? wall : awake;
    before = clocks;
    return total / 1000;
  };
})();

async function fetchNews() {
  // Built from the origin, as fetch refuses an address that holds the token.
  const url = new URL("news", location.origin + location.pathname);
  url.search = new URLSearchParams({ run: monitor.run, after: monitor.stamp });
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), GIVE_UP_MS);
  try {
    const asked = now();
    const response = await fetch(url, { signal: abort.signal });
    monitor.refused = response.status === 401;
    if (!response.ok) return null;
    const news = await response.json();
    // Dated by the question, so news that was held up on its way counts as old.
    return { news, asOf: Math.min(now(), asked + Number(response.headers.get("X-Waited"))) };
  } catch {
    return null; // the monitor is away, which `check` shows
  } finally {
    clearTimeout(timer);
  }
}

function take({ news, asOf }) {
  const known = new Map(news.run === monitor.run ? tiles.map((tile) => [tile.began, tile]) : []);
  if (news.run !== monitor.run) part("notices").replaceChildren();
  const before = tiles;
  tiles = news.streams.map(
    (stream) => known.get(stream.began) || new Tile(document.querySelector("main"), stream),
  );
  for (const tile of before) if (!tiles.includes(tile)) tile.remove();
  const roundTrip = now() - asOf;
  news.streams.forEach((stream, index) => tiles[index].take(stream, asOf, roundTrip));
  addNotices(part("notices"), news.notices);
  const { run, stamp, closing } = news;
  Object.assign(monitor, { run, stamp, closing, heard: asOf, machine: describeMachine(news) });
  return true;
}

function describeMachine({ watts, celsius }) {
  const [hottest] = celsius.sort((a, b) => b[1] - a[1]);
  const power = watts === null ? "" : `${watts.toFixed(1)}\u00a0W`;
  const heat = hottest ? `${hottest[0]}\u00a0${hottest[1].toFixed(0)}\u00a0\u00b0C` : "";
  return [power, heat].filter(Boolean).join(" \u2002");
}

/** What needs attention, the most urgent first. An alarm lasts until it is known to have ended. */
function concerns() {
  const running = tiles.filter((tile) => !tile.ended);
  const alarms = running.flatMap((tile) =>
    tile.alarms.map(({ title, urgency, since }) => ({ name: title, priority: urgency, source: tile.source, since })),
  );
  const silences = tiles
    .filter((tile) => tile.stale)
    .map(({ source, ended }) => ({ name: ended ? "Ended" : "Stale data", priority: "low", source }));
  const rank = ({ priority }) => PRIORITIES.indexOf(priority);
  return [...alarms, ...silences].sort((a, b) => rank(a) - rank(b));
}

function check() {
  const time = now();
  const linked = !monitor.closing && time - monitor.heard <= STALE_SECONDS;
  for (const tile of tiles) tile.checkAge(time, linked);
  const all = concerns();
  const [worst] = all;
  const summary = all.map(({ name, priority, source }) => `${MARKS[priority]} ${name}: ${source}`);

  const banner = part("banner");
  banner.hidden = linked && (!worst || tiles.length === 1); // one tile speaks for itself
  banner.className = linked && worst ? worst.priority : "lost";
  const more = all.length > 3 ? ` and ${all.length - 3} more` : "";
  setText(banner, linked ? summary.slice(0, 3).join("\u2003") + more : whyUnlinked());
  const live = linked && tiles.some((tile) => !tile.stale);
  setText(part("link"), live ? "\u25cf Live" : "\u25cb Not live");
  part("link").className = live ? "live" : "";
  setText(part("machine"), linked ? monitor.machine : "");
  part("waiting").hidden = tiles.length > 0;
  const title = linked ? summary[0] : "NOT LIVE";
  setText(document.querySelector("title"), title ? `${title} \u2013 ecg-edge` : "ecg-edge");

  const causes = all.map(({ name, source, since }) => `${monitor.run} ${name} ${source} ${since}`);
  sound.follow(linked ? causes : [...causes, "unlinked"], time);
  if (monitor.closing) sound.keepUp("ended", "ended", time);
  else if (worst) sound.keepUp(worst.priority, summary.join(), time);
  else sound.keepUp(linked ? null : "low", "unlinked", time);
}

function whyUnlinked() {
  if (monitor.refused) return "NOT LIVE. The monitor wants its token: reload this page.";
  if (monitor.closing) return "NOT LIVE. The monitor has stopped. This page resumes when it does.";
  return "NOT LIVE. The monitor does not answer. Trying again.";
}

function animate(before) {
  requestAnimationFrame((time) => {
    if (time - before < FRAME_MS) return animate(before);
    animate(time);
    for (const { sweep } of tiles) {
      sweep.advance((time - before) / 1000);
      const { top, bottom } = sweep.canvas.getBoundingClientRect();
      if (bottom > 0 && top < window.innerHeight) sweep.draw();
    }
  });
}

async function follow() {
  while (!monitor.refused) {
    const taken = await fetchNews()
      .then((answer) => answer && take(answer))
      .catch(reportError); // a fault of this script must not end the trying
    check();
    if (!taken) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

setInterval(check, CHECK_MS);
document.addEventListener("visibilitychange", check);
animate(performance.now());
follow();
