import { type CallContext, DBusError, type ImplementationOf, MarshalError } from '../../index.js';
import type { Agent } from './interfaces.js';

/** How `pair` asks the user. With neither callback, the devices pair without a passkey, which is less secure. */
export interface PairingCallbacks {
  /**
   * Shows a passkey of six digits, and returns whether the user accepts it. The user compares it with the one on the
   * device, or types it there. `signal` aborts when the answer is no longer needed.
   */
  readonly confirm?:
    ((passkey: string, context: { readonly signal: AbortSignal }) => boolean | Promise<boolean>) | undefined;
  /** Asks the user for the passkey or PIN that the device shows. It returns `undefined` if the user declines. */
  readonly passkey?: ((context: { readonly signal: AbortSignal }) => Passkey | Promise<Passkey>) | undefined;
}

type Passkey = number | string | undefined;

/** Returns what our side can do, by which the two devices choose how to pair. */
export function capabilityOf({ confirm, passkey }: PairingCallbacks): string {
  if (confirm) return passkey ? 'KeyboardDisplay' : 'DisplayYesNo';
  return passkey ? 'KeyboardOnly' : 'NoInputNoOutput';
}

export interface Pairing {
  /** The unique name of bluetoothd. */
  readonly owner: string;
  readonly device: string;
  /** Aborts when the pairing has ended. */
  readonly signal: AbortSignal;
  /** Ends the pairing, because the user has declined or a callback has failed. */
  readonly fail: (error: unknown) => void;
}

const rejected = (message: string): DBusError => new DBusError('org.bluez.Error.Rejected', message);

const declined = (): DBusError =>
  new DBusError('org.bluez.Error.AuthenticationRejected', 'the user has declined the pairing');

const digitsOf = (passkey: number): string => String(passkey).padStart(6, '0');

function checkPasskey(passkey: Passkey, pattern: RegExp, expected: string): string {
  if (passkey === undefined) throw declined();
  if (pattern.test(String(passkey))) return String(passkey);
  throw new MarshalError(`the result of passkey: expected ${expected}`);
}

/** Returns an agent for one pairing. bluetoothd may also make it the default agent, so it refuses every other device. */
export function agentFor({ confirm, passkey }: PairingCallbacks, pairing: Pairing): ImplementationOf<typeof Agent> {
  const context = { signal: pairing.signal };
  const ask = async <T>(device: string, { sender }: CallContext, question: () => Promise<T> | T): Promise<T> => {
    if (sender !== pairing.owner || device !== pairing.device) throw rejected('this agent is for another pairing');
    try {
      return await question();
    } catch (error) {
      pairing.fail(error);
      throw rejected('the pairing was declined');
    }
  };
  const show = async (digits: string): Promise<void> => {
    if ((await confirm?.(digits, context)) !== true) throw declined();
  };
  return {
    methods: {
      RequestConfirmation: (device, number, call) => ask(device, call, () => show(digitsOf(number))),
      // bluetoothd calls this again for each digit that is typed.
      DisplayPasskey: (device, number, typed, call) =>
        ask(device, call, () => (typed === 0 ? show(digitsOf(number)) : undefined)),
      DisplayPinCode: (device, pin, call) => ask(device, call, () => show(pin)),
      RequestPasskey: (device, call) =>
        ask(device, call, async () => Number(checkPasskey(await passkey?.(context), /^\d{1,6}$/, 'up to six digits'))),
      RequestPinCode: (device, call) =>
        ask(device, call, async () => checkPasskey(await passkey?.(context), /^.{1,16}$/, '1 to 16 characters')),
      RequestAuthorization: (device, call) => ask(device, call, () => undefined),
      AuthorizeService: () => Promise.reject(rejected('this agent only pairs')),
      Cancel: () => undefined,
      Release: () => undefined,
    },
  };
}
