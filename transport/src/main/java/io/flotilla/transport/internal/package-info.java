/**
 * Nothing in or below this package is public API. This page specifies the wire format, version 5,
 * since several of the packages below take part in it.
 *
 * <h2>Keys</h2>
 *
 * <p>A key is the HMAC-SHA256, under {@code flotilla/1/} followed by the secret, of a purpose and a
 * context. Each part is preceded by its length, as a little-endian 32-bit number. Messages are
 * sealed with AES-256-GCM. A nonce is four zero bytes and a big-endian 64-bit count of the
 * messages, and is not sent. Once a key has sealed 2<sup>32</sup> bytes or 2<sup>20</sup> messages,
 * the next key is the HMAC-SHA256 of {@code flotilla/renew} under it, and the count starts again.
 *
 * <h2>Control</h2>
 *
 * <p>Control messages go over TCP, and are big-endian. Each side first sends {@code FLOT}, the
 * 32-bit version, and a challenge of 32 hexadecimal digits. Then come frames. Each is a 32-bit
 * length, and a message that is sealed under the key of ({@code control}, the sender's challenge,
 * the receiver's challenge).
 *
 * <p>A message is its kind and then its fields, in the order of {@code Message} and {@code
 * PackedReport}. A number takes seven bits a byte, lowest first. A text or a list follows its
 * length. The first message is the introduction (kind 1), of at most 8 KB. The rest have at most 16
 * MB, and are a welcome (2), a refusal (3), reports (4) or heartbeats (5).
 *
 * <h2>Data</h2>
 *
 * <p>Data goes over any transport, and is little-endian. A link's id is the first 8 bytes of the
 * key of ({@code link}, the job id, the sender's salt, the receiver's salt, the communicator's
 * number). Its key is derived alike, with {@code data} in place of {@code link}. Salts are random,
 * and travel sealed. Each message has this layout:
 *
 * <pre>
 * offset  bytes  holds
 *  0      2      a 14-bit sequence number; bit 14 if the result is not finite;
 *                bit 15 if this is the first message of its attempt on this link
 *  2      2      the slowest rank known
 *  4      4      its time in seconds, as a float
 *  8      8      in a ring, the hop in the top 16 bits and the index of the first
 *                element below them; otherwise zero
 *
 * in a first message only:
 * 16      8      the round's sequence number
 * 24      4      the generation
 * 28      4      the count of the absent workers; 2^31 - 1 in a hand-over to a newcomer
 * 32      4      their hash
 * 36      4      zero
 * 40      8      what all workers must have alike: the step, or a model's fingerprint
 * </pre>
 *
 * <p>The elements follow, up to the transport's longest message. A sealed message has at most 64
 * KB, with its 16-byte tag.
 *
 * <p>The elements of a quantized round are blocks. Each is a float32 scale and 128 values. A value
 * is sent as its multiple of the scale, plus 127 with 8 bits or plus 7 with 4. With 4 bits, byte i
 * holds value i in its low half and value i + 64 in its high half.
 *
 * <h2>Lanes</h2>
 *
 * <p>Where both workers have several lanes, each message starts with 16 more bytes, which are
 * sealed with it: its 32-bit number, the 32-bit count of the lanes that the next may take, and the
 * sender's clock in nanoseconds. A lane's first message has only these. On a link that runs the
 * other way, the receiver asks for a count in one byte. That link adds {@code /back} to the
 * purposes of its id and key, and lane n, from 1 on, adds {@code /n}.
 *
 * <h2>On Aeron</h2>
 *
 * <p>A message of up to 64 KB is sealed whole, and then cut into fragments that each fit a
 * datagram. The halves of the link's id are the stream id and the session id. Between two embedded
 * drivers, these are added to Aeron's protocol:
 *
 * <ul>
 *   <li>A data frame's reserved value holds the low 32 bits of the number of its transmission, from
 *       1, and then the frame's CRC-32C, taken with those four bytes zero.
 *   <li>A status message's application feedback is an acknowledgement. It has the largest number
 *       received, the receiver's clock in nanoseconds when that was read, the time since, and the
 *       longest that it can have lain unread, in 8 bytes each. Then come 512 bits, of which bit n
 *       modulo 512 says whether number n came.
 *   <li>A message whose first frame has bit 0 in its flags is packed: it was written in one piece
 *       after that frame's header, and the bytes in the places of the later headers were moved, in
 *       order, to the payload that was still free at its end.
 *   <li>Setup and status frames end in their CRC-32C.
 *   <li>Aeron's extension type carries three more frames, which their flags tell apart. Each has
 *       the link's id at byte 8, and 32-bit numbers from byte 16. A ping (1) is padded to the
 *       length that it tries, and its answer (2) gives that length. Both end in their CRC-32C. A
 *       piece (3) is part of a frame that the path no longer carries whole. It has the frame's
 *       number, the offset and the total, and its bytes from byte 32 on.
 * </ul>
 *
 * <p>Where {@code aeron} goes over TCP, the same frames follow each other on the connection,
 * beginning with a ping. Data frames then have no number and no CRC. At most 64 connections that
 * have named no link are held.
 *
 * <h2>On TCP</h2>
 *
 * <p>The sender of a {@code tcp} link says the link's id, and the receiver answers with one byte.
 * Each message then follows its length, a big-endian 64-bit number, and is padded to a multiple of
 * 8 bytes. It has under 128 KB. At most 256 connections that no link has claimed are held.
 */
@NullMarked
package io.flotilla.transport.internal;

import org.jspecify.annotations.NullMarked;
