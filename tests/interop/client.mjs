// The least client of docs/reference/protocol.md, written from that page, the CDDL and the vectors, not from Tocsin's code.
//
//   node client.mjs MULTIADDR    dials a node
//   node client.mjs -            reads frames from standard input instead
//
// It prints a line of JSON, with bytes as hex, for the node's hello, for each report, and for each thing refused.
// It proves who signed a report and by which grants. It does not weigh roles, revocations, revisions or votes.

import { createHash, createPublicKey, verify } from 'node:crypto'
import { PassThrough } from 'node:stream'
import * as cbor from 'cborg'

const HELLO = { t: 'hello', name: 'x', time: 0, feds: [], shared: [], answer: true }
const HEARTBEAT_MS = 2000
const SILENCE_MS = 7000
const LONGEST_FRAME = 256 * 1024
const SIGN1_TAG = 0xd2
// {1: -19, 4: h'...'}, up to the 32 bytes of the key.
const PROTECTED = 'a20132045820'
// This refuses long forms of integers and lengths, but neither unsorted keys nor long floats. Encoding again and
// comparing would not do: JavaScript cannot tell 46.0 from 46.
const STRICT = {
  strict: true,
  allowIndefinite: false,
  allowUndefined: false,
  allowNaN: false,
  allowInfinity: false,
  rejectDuplicateMapKeys: true
}

const alerts = new Set()
const reports = new Set()
// Kept between parcels: a later one about the same alert may hold only what is new, without the grants.
const events = new Map()

const hex = bytes => Buffer.from(bytes).toString('hex')
const encode = value => cbor.encode(value, cbor.rfc8949EncodeOptions)
const sha256 = bytes => createHash('sha256').update(bytes).digest()
const H = (...parts) => hex(sha256(encode(parts)).subarray(0, 16))

function print (value) {
  console.log(JSON.stringify(value, function (key, shown) {
    if (this[key] instanceof Uint8Array) return hex(this[key])
    return typeof shown === 'bigint' ? String(shown) : shown
  }))
}

function insist (condition, otherwise) {
  if (!condition) throw new Error(otherwise)
}

function unlessRefused (action) {
  try {
    action()
  } catch (error) {
    print({ event: 'refused', reason: error.message })
  }
}

function openEnvelope (envelope) {
  insist(envelope[0] === SIGN1_TAG, 'not a tagged COSE_Sign1')
  const parts = cbor.decode(envelope.subarray(1), { ...STRICT, useMaps: true })
  const [header, unprotected, payload, signature] = parts
  insist(parts.length === 4 && unprotected.size === 0, 'wrong envelope')
  insist(header.length === 38 && hex(header).startsWith(PROTECTED), 'wrong protected header')
  const author = header.subarray(6)
  const jwk = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(author).toString('base64url') }
  const signed = encode(['Signature1', header, new Uint8Array(), payload])
  insist(verify(null, signed, createPublicKey({ format: 'jwk', key: jwk }), signature), 'bad signature')
  return { ...cbor.decode(payload, STRICT), id: hex(sha256(signed)), author, envelope }
}

// The grants from the raiser's own up to the founder's. An id is a hash of its event, so there can be no loop.
function chainOf (raise) {
  const chain = []
  for (let event = raise; event.kind !== 'found';) {
    const grant = events.get(hex(event.grant))
    insist(['found', 'grant', 'device'].includes(grant?.kind), 'missing grant')
    const founding = grant.kind === 'found'
    const key = founding ? grant.author : grant.body.key
    insist(hex(key) === hex(event.author), 'grant of another key')
    insist((founding ? grant.id : hex(grant.fed)) === hex(raise.fed), 'grant of another federation')
    chain.push({ kind: grant.kind, id: grant.id, name: grant.body.name, key })
    event = grant
  }
  return chain
}

function alertId ({ fed, author, body }) {
  return body.source === undefined
    ? H('alert', fed, author, body.nonce)
    : H('source', fed, body.zone, body.home, body.scope, body.drill ?? false, body.type, body.source)
}

function readParcel (parcel) {
  const raises = []
  for (const envelope of parcel.events) {
    unlessRefused(() => {
      const event = openEnvelope(envelope)
      events.set(event.id, event)
      if (event.kind === 'raise') raises.push(event)
    })
  }
  if (parcel.hops === undefined) return
  for (const raise of raises) {
    if (reports.has(raise.id)) continue
    unlessRefused(() => {
      const alert = alertId(raise)
      insist(alert === hex(raise.alert) && alert === hex(parcel.alert), 'wrong alert id')
      const chain = chainOf(raise)
      alerts.add(alert)
      reports.add(raise.id)
      const { id: report, body } = raise
      print({ event: 'alert', alert, report, hops: parcel.hops, body, chain, envelopes: parcel.events })
    })
  }
}

async function * framesOf (source) {
  let held = Buffer.alloc(0)
  for await (const chunk of source) {
    held = Buffer.concat([held, chunk.subarray()])
    while (held.length >= 4) {
      const length = held.readUInt32BE()
      insist(length <= LONGEST_FRAME, 'frame too long')
      if (held.length < 4 + length) break
      yield new Uint8Array(held.subarray(4, 4 + length))
      held = held.subarray(4 + length)
    }
  }
}

function act (frame, send) {
  if (frame.t === 'hello') {
    print({ event: 'hello', name: frame.name })
  } else if (frame.t === 'offer') {
    const lacked = frame.alerts.filter(([id, , hops]) => hops !== null && !alerts.has(hex(id)))
    if (lacked.length) send({ t: 'ask', alerts: lacked.map(([id]) => id) })
  } else if (frame.t === 'parcel') {
    readParcel(frame)
  }
}

async function receive (source, send, heard = () => {}) {
  for await (const bytes of framesOf(source)) {
    heard()
    if (bytes.length) unlessRefused(() => act(cbor.decode(bytes, STRICT), send))
  }
}

function quit (reason) {
  console.error(reason)
  process.exit(1)
}

async function dial (address) {
  // Loaded here because they are slow to load, and reading standard input needs none of them.
  const { noise } = await import('@chainsafe/libp2p-noise')
  const { yamux } = await import('@chainsafe/libp2p-yamux')
  const { tcp } = await import('@libp2p/tcp')
  const { multiaddr } = await import('@multiformats/multiaddr')
  const { createLibp2p } = await import('libp2p')
  const host = await createLibp2p({ transports: [tcp()], connectionEncrypters: [noise()], streamMuxers: [yamux()] })
  const stream = await host.dialProtocol(multiaddr(address), '/tocsin/1.0.0')
  const outbox = new PassThrough()
  stream.sink(outbox).catch(error => quit(`The link failed: ${error.message}`))
  const write = bytes => {
    const length = Buffer.alloc(4)
    length.writeUInt32BE(bytes.length)
    outbox.write(Buffer.concat([length, bytes]))
  }
  const send = frame => write(encode(frame))
  send(HELLO)
  setInterval(() => write(new Uint8Array()), HEARTBEAT_MS)
  const silence = setTimeout(() => quit('The node fell silent.'), SILENCE_MS)
  await receive(stream.source, send, () => silence.refresh())
  quit('The node ended the link.')
}

const [address] = process.argv.slice(2)
if (!address) quit('Usage: node client.mjs MULTIADDR | -')
await (address === '-' ? receive(process.stdin, () => {}) : dial(address))
