/** Runs a program's listeners. dbus-next outlives what they throw, so that is only a warning here. */
export function notify(emit: () => unknown): void {
  try {
    emit();
  } catch (error) {
    process.emitWarning('a D-Bus listener threw', { type: 'DBusListenerWarning', detail: stackOf(error) });
  }
}

export function stackOf(error: unknown): string {
  return (error as Partial<Error> | null | undefined)?.stack ?? String(error);
}
