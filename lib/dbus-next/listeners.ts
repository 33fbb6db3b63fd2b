/** Runs a program's listeners. dbus-next survives an exception in a listener, so here it becomes a warning. */
export function runListeners(emit: () => unknown): void {
  try {
    emit();
  } catch (error) {
    process.emitWarning('a D-Bus listener threw', { type: 'DBusListenerWarning', detail: stackOf(error) });
  }
}

export function stackOf(error: unknown): string {
  return (error as Partial<Error> | null | undefined)?.stack ?? String(error);
}
