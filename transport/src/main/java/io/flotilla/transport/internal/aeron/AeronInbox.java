package io.flotilla.transport.internal.aeron;

import static io.aeron.logbuffer.FrameDescriptor.END_FRAG_FLAG;
import static java.util.Objects.requireNonNull;

import io.aeron.Image;
import io.aeron.Subscription;
import io.aeron.exceptions.StorageSpaceException;
import io.aeron.logbuffer.ControlledFragmentHandler;
import io.aeron.logbuffer.Header;
import io.flotilla.transport.Transport.Inbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.agrona.DirectBuffer;
import org.jspecify.annotations.Nullable;

/**
 * A message of one frame is read where it lies in the image's log, whose position moves on release.
 * Fragments are copied together into a buffer.
 */
final class AeronInbox implements Inbox {
  private final Engine engine;
  private final Subscription subscription;
  private final Runnable onClose;
  private final Window window = new Window();
  private final ControlledFragmentHandler onFragment = this::onFragment;
  private @Nullable Image image;
  private @Nullable ByteBuffer message;
  private long next;

  /**
   * The buffer for fragments. Once it exists every message is copied to it, so the reader sees only
   * one.
   */
  private @Nullable ByteBuffer assembled;

  private int assembledLength;
  private boolean tooLong;

  AeronInbox(Engine engine, Subscription subscription, Runnable onClose) {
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
    if (tooLong) {
      throw new IOException("the peer sent a message of impossible length");
    }
    return message;
  }

  @Override
  public void release() {
    if (assembled == null) {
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
    if (assembled == null) {
      if (last) {
        message = window.onto(buffer, offset, length);
        next = header.position();
        return ControlledFragmentHandler.Action.ABORT;
      }
      assembled = ByteBuffer.allocate(AeronOutbox.LONGEST_MESSAGE);
    }
    if (length < 0 || length > assembled.capacity() - assembledLength) {
      tooLong = true; // Aeron would swallow an exception, and skip the fragment.
      return ControlledFragmentHandler.Action.ABORT;
    }
    buffer.getBytes(offset, assembled.array(), assembledLength, length);
    assembledLength += length;
    if (!last) {
      return ControlledFragmentHandler.Action.CONTINUE;
    }
    message = assembled.clear().limit(assembledLength);
    assembledLength = 0;
    return ControlledFragmentHandler.Action.BREAK;
  }
}
