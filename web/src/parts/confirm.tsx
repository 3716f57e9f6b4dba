// The question that comes before anything destructive.
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Store, useStore } from "../store";
import { Field, submit } from "./basics";

interface Question {
  title: string;
  text: string;
  code?: string;
  /** The label of the button that goes ahead. */
  action: string;
  /** A name that must be typed first. */
  typed?: string;
}

type Asked = Question & { answer: (yes: boolean) => void };
const asked = new Store<Asked | undefined>(undefined);

export const confirm = (question: Question) => new Promise<boolean>((answer) => asked.set({ ...question, answer }));

function answer(yes: boolean) {
  asked.value?.answer(yes);
  asked.set(undefined);
}

export function Confirmation() {
  const question = useStore(asked);
  // A question does not outlive its page, or the token that it was put to.
  useEffect(() => {
    const refuse = () => answer(false);
    addEventListener("hashchange", refuse);
    return () => {
      removeEventListener("hashchange", refuse);
      refuse();
    };
  }, []);
  return question ? <Dialog {...question} /> : null;
}

function Dialog({ title, text, code, action, typed }: Question) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [name, setName] = useState("");
  useLayoutEffect(() => dialog.current?.showModal(), []);
  // Closing hands the focus back to where it was. The safe button is first, so it has the focus.
  return (
    <dialog ref={dialog} aria-label={title} onClose={(e) => answer(e.currentTarget.returnValue === "yes")}>
      <form onSubmit={submit(() => dialog.current?.close("yes"))}>
        <h2>{title}</h2>
        <p>{text}</p>
        {code && <pre>{code}</pre>}
        {typed && <Field label={`Type ${typed} to confirm`}><input value={name} autocomplete="off" onInput={(e) => setName(e.currentTarget.value)} /></Field>}
        <div class="row">
          <button type="button" onClick={() => dialog.current?.close()}>Go back</button>
          <button class="danger solid" disabled={typed !== undefined && name !== typed}>{action}</button>
        </div>
      </form>
    </dialog>
  );
}
