// A replica is drawn as a fish, in the colour of its log stream. Shape tells the role, so colour is never the only sign.
import type { Schema } from "../api";

const outline = "M27 8C22 .5 13 .5 7.5 6.5L1.5 2.5 3 8 1.5 13.5 7.5 9.5C13 15.5 22 15.5 27 8Z";
const colours = 6;

/** The class that sets --hue for a log stream. The broadcast stream, 1000, has none. */
export const hue = (stream: number) => (stream > 1000 ? `hue${(stream - 1001) % colours}` : "hue-none");

export const Fish = ({ role = "leader" }: { role?: Schema["Replica"]["role"] }) => (
  <svg class={`fish ${role}`} viewBox="0 0 28 16" aria-hidden="true">
    <path d={outline} />
    <circle cx="21" cy="7" r="1.1" />
  </svg>
);

export const Stream = ({ id }: { id: number }) => <span class={`stream ${hue(id)}`}><Fish />{id}</span>;

export const Logo = () => (
  <svg class="logo" viewBox="0 0 50 42" aria-hidden="true">
    <path class="hue1" d={outline} transform="translate(2 0) scale(.85)" />
    <path class="hue0" d={outline} transform="translate(21 13)" />
    <path class="hue2" d={outline} transform="translate(0 27) scale(.85)" />
  </svg>
);
