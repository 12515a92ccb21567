// Shares gpu0 with every process that runs the same model.
#include <gme.hpp>
#include <iostream>

int main() try {
    gme::mutex gpu("gpu0");
    // After a holder's death one process runs this, alone, before any enters.
    gpu.set_recovery([] { std::cout << "cleaning up after a holder that died\n"; });
    gme::session llama(gpu, "llama");
    std::unique_lock held(llama);
    std::cout << "holding gpu0 for llama\n";
} catch (const gme::error &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
