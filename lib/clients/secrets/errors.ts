/** The keyring is locked, or has yet to be created, and `prompt: false` forbids asking the user. */
export class KeyringLockedError extends Error {
  /** Always `'KeyringLockedError'`. */
  override readonly name = 'KeyringLockedError';
  /** Identifies this error without `instanceof`. */
  readonly code = 'ERR_DBUS_SECRETS_LOCKED';
}

/** The user cancelled the service's dialog or denied the request, or the service had no display to show a dialog on. */
export class PromptDismissedError extends Error {
  /** Always `'PromptDismissedError'`. */
  override readonly name = 'PromptDismissedError';
  /** Identifies this error without `instanceof`. */
  readonly code = 'ERR_DBUS_SECRETS_DISMISSED';
}
