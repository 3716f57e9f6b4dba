import "@fontsource-variable/instrument-sans/wght.css";
import "uplot/dist/uPlot.min.css";
import "./styles/base.css";
import "./styles/shell.css";
import "./styles/parts.css";
import "./styles/pictures.css";

import { render } from "preact";
import { api, body } from "./api";
import { SignIn } from "./pages/signin";
import { Confirmation } from "./parts/confirm";
import { useResource } from "./resource";
import { Identity, session } from "./session";
import { Shell } from "./shell";
import { useStore } from "./store";

function App() {
  const { secret, reason } = useStore(session);
  const token = useResource(async () => (secret ? body(api.GET("/v1/tokens/self")) : undefined), [secret]);
  if (secret && !token.data && !token.error) return null;
  if (!token.data) return <SignIn reason={reason ?? token.error?.message} />;
  return (
    <Identity.Provider key={secret} value={token.data}>
      <Shell token={token.data} />
      <Confirmation />
    </Identity.Provider>
  );
}

render(<App />, document.getElementById("app") as HTMLElement);
