import {
  createCipheriv,
  createDecipheriv,
  createDiffieHellman,
  type DiffieHellmanGroup,
  getDiffieHellman,
  hkdfSync,
  randomBytes,
} from 'node:crypto';
import { ProtocolError, Variant } from '../../index.js';

/** The two fields of a secret on the bus that depend on the session's algorithm. */
interface Encoded {
  readonly parameters: Buffer;
  readonly value: Buffer;
}

/** Converts secrets to and from their form on the bus. Its key is in a closure, where `console.log` cannot see it. */
export interface Cipher {
  encrypt(secret: Buffer): Encoded;
  decrypt(encoded: Encoded): Buffer;
}

/** Our side of one `OpenSession` call. */
export interface Negotiation {
  readonly algorithm: string;
  readonly input: Variant;
  /** Takes the service's answer. */
  finish(output: Variant): Cipher;
}

/** The prime of the group `modp2`, from RFC 2409, section 6.2. Its generator is 2. */
const PRIME =
  'ffffffffffffffffc90fdaa22168c234c4c6628b80dc1cd129024e088a67cc74' +
  '020bbea63b139b22514a08798e3404ddef9519b3cd3a431b302b0a6df25f1437' +
  '4fe1356d6d51c245e485b576625e7ec6f44c42e9a637ed6b0bff5cb6f406b7ed' +
  'ee386bfb5a899fa5ae9f24117c4b1fe649286651ece65381ffffffffffffffff';

const PRIME_BYTES = 128;
const AES_BYTES = 16;

export function negotiatePlain(): Negotiation {
  const cipher: Cipher = {
    encrypt: (value) => ({ parameters: Buffer.alloc(0), value }),
    decrypt: ({ value }) => value,
  };
  return { algorithm: 'plain', input: new Variant('s', ''), finish: () => cipher };
}

export function negotiateEncrypted(): Negotiation {
  const ours = modp2();
  function sharedSecret({ signature, value }: Variant): Buffer {
    if (signature !== 'ay')
      throw new ProtocolError(`the Secret Service's public key has the signature "${signature}", expected "ay"`);
    try {
      return ours.computeSecret(value as Buffer);
    } catch (cause) {
      throw new ProtocolError("the Secret Service's public key is not valid", { cause });
    }
  }
  return {
    algorithm: 'dh-ietf1024-sha256-aes128-cbc-pkcs7',
    input: new Variant('ay', ours.generateKeys()),
    finish: (output) => aesCipher(deriveKey(sharedSecret(output))),
  };
}

/** Electron does not know the group by name. The name is tried first, since an explicit prime gets a slow primality test. */
function modp2(): DiffieHellmanGroup {
  try {
    return getDiffieHellman('modp2');
  } catch {
    return createDiffieHellman(Buffer.from(PRIME, 'hex'), 2);
  }
}

/** The services hash the shared secret with its leading zeros, which one in 256 has, and which not every runtime keeps. */
export function deriveKey(shared: Buffer): Buffer {
  const padded = Buffer.alloc(PRIME_BYTES);
  shared.copy(padded, PRIME_BYTES - shared.length);
  return Buffer.from(hkdfSync('sha256', padded, '', '', AES_BYTES));
}

function aesCipher(key: Buffer): Cipher {
  return {
    encrypt(secret) {
      const parameters = randomBytes(AES_BYTES);
      const cipher = createCipheriv('aes-128-cbc', key, parameters);
      return { parameters, value: Buffer.concat([cipher.update(secret), cipher.final()]) };
    },
    decrypt({ parameters, value }) {
      try {
        const decipher = createDecipheriv('aes-128-cbc', key, parameters);
        return Buffer.concat([decipher.update(value), decipher.final()]);
      } catch (cause) {
        throw new ProtocolError("the Secret Service sent a secret that the session's key does not decrypt", { cause });
      }
    },
  };
}
