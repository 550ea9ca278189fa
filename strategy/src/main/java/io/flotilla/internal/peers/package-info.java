/** The rest of the job as one worker sees it, be that a group or nobody. */
@NullMarked
package io.flotilla.internal.peers;

import org.jspecify.annotations.NullMarked;
