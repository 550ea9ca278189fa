package io.flotilla.transport.internal.aeron;

import static io.aeron.logbuffer.FrameDescriptor.END_FRAG_FLAG;
import static io.aeron.logbuffer.FrameDescriptor.FRAME_ALIGNMENT;
import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.util.Objects.requireNonNull;

import io.aeron.Image;
import io.aeron.Subscription;
import io.aeron.exceptions.StorageSpaceException;
import io.aeron.logbuffer.ControlledFragmentHandler;
import io.aeron.logbuffer.FrameDescriptor;
import io.aeron.logbuffer.Header;
import io.flotilla.transport.Transport.Inbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.agrona.BitUtil;
import org.agrona.DirectBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.jspecify.annotations.Nullable;

/**
 * A message of one frame, or one that is {@linkplain Packing packed}, is read where it lies in the
 * image's log, whose position moves on release. Other fragments are copied together into a buffer.
 */
final class AeronInbox implements Inbox {
  private final Engine engine;
  private final Subscription subscription;
  private final @Nullable InboundStream stream;
  private final Runnable onClose;
  private final Window window = new Window();
  private final ControlledFragmentHandler onFragment = this::onFragment;
  private @Nullable Image image;
  private @Nullable ByteBuffer message;

  /** Where the message ends in the stream, or zero if the image is past it already. */
  private long next;

  /** Null until a message comes in fragments that are not packed. */
  private @Nullable ByteBuffer assembled;

  private int assembledLength;
  private boolean malformed;

  /** The stream is null if the driver is external, and then no message is packed. */
  AeronInbox(
      Engine engine, Subscription subscription, @Nullable InboundStream stream, Runnable onClose) {
    this.stream = stream;
    this.onClose = onClose;
    this.engine = engine;
    this.subscription = subscription;
  }

  @Override
  public @Nullable ByteBuffer poll() throws IOException {
    if (image == null) {
      if (subscription.hasNoImages()) {
        if (engine.lastError() instanceof StorageSpaceException full) {
          throw new IllegalStateException(
              "there is no space for Aeron's buffers: " + Engine.explain(full));
        }
        return null;
      }
      image = subscription.imageAtIndex(0);
    }
    if (image.isClosed()) {
      engine.checkAlive();
      throw new IOException("the Aeron stream has ended");
    }
    message = null;
    image.controlledPoll(onFragment, Integer.MAX_VALUE);
    if (malformed) {
      throw new IOException("the peer sent a message of impossible length");
    }
    return message;
  }

  @Override
  public void release() {
    if (next != 0) {
      requireNonNull(image).position(next);
    }
  }

  @Override
  public void close() {
    onClose.run();
    engine.discard(subscription);
  }

  private ControlledFragmentHandler.Action onFragment(
      DirectBuffer buffer, int offset, int length, Header header) {
    boolean last = (header.flags() & END_FRAG_FLAG) != 0;
    if ((header.flags() & Packing.FLAG) != 0) {
      unpack((UnsafeBuffer) buffer, header);
      return ControlledFragmentHandler.Action.ABORT;
    } else if (last && assembledLength == 0) {
      message = window.onto(buffer, offset, length);
      next = header.position();
      return ControlledFragmentHandler.Action.ABORT;
    } else if (assembled == null) {
      assembled = ByteBuffer.allocateDirect(AeronOutbox.LONGEST_MESSAGE);
    }
    if (length < 0 || length > assembled.capacity() - assembledLength) {
      malformed = true; // Aeron would swallow an exception, and skip the fragment.
      return ControlledFragmentHandler.Action.ABORT;
    }
    buffer.getBytes(offset, assembled.clear(), assembledLength, length);
    assembledLength += length;
    if (!last) {
      return ControlledFragmentHandler.Action.CONTINUE;
    }
    message = assembled.clear().limit(assembledLength);
    assembledLength = 0;
    next = 0;
    return ControlledFragmentHandler.Action.BREAK;
  }

  /**
   * Takes a packed message if it is whole. That overwrites headers, so it waits until the driver
   * has gone past them.
   */
  private void unpack(UnsafeBuffer log, Header first) {
    int start = first.offset();
    int frame = first.frameLength();
    long position = first.position() - frame;
    if (stream == null || frame <= HEADER_LENGTH || frame % FRAME_ALIGNMENT != 0) {
      malformed = true;
      return;
    }
    long whole = stream.wholePosition() - position;
    int limit = Math.min(Frames.LONGEST, log.capacity() - start);
    for (int at = frame, frames = 2; at < whole; at += frame, frames++) {
      int length = at < limit ? FrameDescriptor.frameLength(log, start + at) : 0;
      if (length <= HEADER_LENGTH || length > Math.min(frame, limit - at)) {
        malformed = true;
        return;
      } else if ((FrameDescriptor.frameFlags(log, start + at) & END_FRAG_FLAG) != 0) {
        int bytes = at + length - frames * HEADER_LENGTH;
        Packing.unpack(log, start, bytes, frame);
        message = window.onto(log, start + HEADER_LENGTH, bytes);
        next = position + BitUtil.align(at + length, FRAME_ALIGNMENT);
        return;
      }
    }
  }
}
