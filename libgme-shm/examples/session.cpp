// Shares gpu0 with every process that runs the same model.
#include <gme.hpp>
#include <iostream>

int main() try {
    gme::mutex gpu("gpu0");
    gme::session llama(gpu, "llama");
    std::unique_lock held(llama);
    if (gpu.holder_died()) {
        std::cout << "cleaning up after a holder that died\n";
        gpu.mark_consistent();
    }
    std::cout << "holding gpu0 for llama\n";
} catch (const gme::error &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
