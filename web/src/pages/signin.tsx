import { useEffect, useRef, useState } from "preact/hooks";
import { Field, submit } from "../parts/basics";
import { Logo } from "../parts/fish";
import { signIn } from "../session";

export function SignIn({ reason }: { reason?: string }) {
  const [remember, setRemember] = useState(false);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Sign in · Shoal";
    input.current?.focus();
  }, []);
  return (
    <main class="signin">
      <form class="card" onSubmit={submit(() => signIn(input.current?.value.trim() ?? "", remember))}>
        <h1 class="brand"><Logo /> Shoal</h1>
        <Field label="Token"><input ref={input} type="password" required autocomplete="current-password" /></Field>
        {reason && <p class="notice bad" role="alert">{reason}</p>}
        <label class="inline"><input type="checkbox" checked={remember} onChange={(e) => setRemember(e.currentTarget.checked)} />Stay signed in on this browser</label>
        <button class="solid">Sign in</button>
        <p class="note">Use a token of the cluster or of one tenant. <code>shoal demo</code> prints one, and a link that signs in.</p>
      </form>
    </main>
  );
}
