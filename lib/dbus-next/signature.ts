import { isValidSignature } from '../wire/index.js';

/** One complete type. A container has its opening character as `type`, and what it holds as `child`. */
export interface SignatureTree {
  type: string;
  child: SignatureTree[];
}

const CLOSERS: Partial<Record<string, string>> = { '(': ')', '{': '}' };

export function parseSignature(signature: string): SignatureTree[] {
  if (!isValidSignature(signature)) throw new Error(`Bad signature: "${signature}"`);
  let at = 0;
  const one = (): SignatureTree => {
    const type = signature.charAt(at++);
    const closer = CLOSERS[type];
    return { type, child: closer !== undefined ? upTo(closer) : type === 'a' ? [one()] : [] };
  };
  const upTo = (closer: string): SignatureTree[] => {
    const trees: SignatureTree[] = [];
    while (signature.charAt(at) !== closer) trees.push(one());
    at++;
    return trees;
  };
  return upTo('');
}

export function collapseSignature({ type, child }: SignatureTree): string {
  return type + child.map(collapseSignature).join('') + (CLOSERS[type] ?? '');
}
